//! The page of tools and models, with their failures and times.

use std::sync::Arc;

use askama::Template;
use axum::Json;
use axum::extract::{Query, State};
use axum::response::{Html, IntoResponse, Response};

use super::search::Search;
use super::{Problem, read, render, span_url};
use crate::history::{Failures, Selection};
use crate::pipeline::hub::Hub;
use crate::text::format;

#[derive(Template)]
#[template(path = "failures.html")]
struct Page {
    search: Search,
    failures: Failures,
}

pub(super) async fn page(
    State(hub): State<Arc<Hub>>,
    Query(search): Query<Search>,
) -> Result<Html<String>, Problem> {
    read(hub, move |_, reader| {
        render(&Page { failures: Selection::of(reader, search.filter())?.failures()?, search })
    })
    .await
}

pub(super) async fn json(State(hub): State<Arc<Hub>>, Query(search): Query<Search>) -> Response {
    let found = read(hub, move |_, reader| Ok(Selection::of(reader, search.filter())?.failures()?)).await;
    found.map_or_else(Problem::into_json, |failures| Json(failures).into_response())
}
