//! The list of sessions, under what they cost.

use std::sync::Arc;

use askama::Template;
use axum::Json;
use axum::extract::{Query, State};
use axum::response::{Html, IntoResponse, Response};
use clap::ValueEnum;

use super::destinations::{self, Destination};
use super::search::Search;
use super::spending::Spending;
use super::{Problem, read, render, session_url, span_url};
use crate::history::{Listed, Order, Selection};
use crate::pipeline::hub::Hub;
use crate::server::status::Status;
use crate::text::format;

const PAGE_SIZE: usize = 50;

#[derive(Template)]
#[template(path = "list.html")]
struct List {
    revision: u64,
    own_url: String,
    search: Search,
    spending: Spending,
    sessions: Vec<Listed>,
    count: u64,
    previous: Option<String>,
    next: Option<String>,
    destinations: Vec<Destination>,
    status: Status,
}

/// One page of sessions, and the number of the next if there is one.
fn page_of(selection: &Selection<'_>, search: &Search) -> Result<(Vec<Listed>, Option<usize>), Problem> {
    let order = Order::from_str(search.get("sort"), true).unwrap_or_default();
    let skipped = (search.page() - 1).saturating_mul(PAGE_SIZE);
    let has_more = selection.count() > skipped.saturating_add(PAGE_SIZE);
    Ok((selection.list(order, skipped, PAGE_SIZE)?, has_more.then(|| search.page() + 1)))
}

pub(super) async fn page(
    State(hub): State<Arc<Hub>>,
    Query(search): Query<Search>,
) -> Result<Html<String>, Problem> {
    let revision = *hub.changes().borrow();
    let status = Status::of(&hub);
    read(hub, move |hub, reader| {
        let settings = &hub.rules.config.settings;
        let selection = Selection::of(reader, search.filter())?;
        let (sessions, next) = page_of(&selection, &search)?;
        let page_url = |page: usize| search.with("page", &page.to_string()).url("/");
        render(&List {
            revision,
            own_url: settings.local_url(),
            spending: Spending::of(&selection, &search, reader, settings)?,
            sessions,
            count: selection.count() as u64,
            previous: (search.page() > 1).then(|| page_url(search.page() - 1)),
            next: next.map(page_url),
            destinations: destinations::of(&status),
            status,
            search,
        })
    })
    .await
}

pub(super) async fn json(State(hub): State<Arc<Hub>>, Query(search): Query<Search>) -> Response {
    let found = read(hub, move |_, reader| page_of(&Selection::of(reader, search.filter())?, &search)).await;
    found.map_or_else(Problem::into_json, |(sessions, next)| {
        Json(serde_json::json!({"sessions": sessions, "next_page": next})).into_response()
    })
}
