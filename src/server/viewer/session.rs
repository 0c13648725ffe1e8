//! One session, turn by turn, and the span that is selected.

use std::sync::Arc;

use askama::Template;
use axum::Json;
use axum::extract::{Path, Query, State};
use axum::response::{Html, IntoResponse, Response};
use serde::Deserialize;

use super::detail::{Detail, backend_url};
use super::view::{Options, Turns, View};
use super::{Problem, read, render, session_url, span_url};
use crate::history::{Kind, Tree};
use crate::pipeline::hub::Hub;
use crate::store::queries::{Reader, Summary};
use crate::text::format;
use crate::time::{DAY, UnixTime};

/// The finished spans that a live update reads.
const LATEST_SPANS: usize = 150;

#[derive(Deserialize)]
pub struct Address {
    id: String,
    span: Option<String>,
}

#[derive(Template)]
#[template(path = "session.html")]
struct Page<'a> {
    revision: u64,
    tree: &'a Tree,
    view: &'a View<'a>,
    backend_url: Option<String>,
    turns: Turns<'a>,
    detail: Option<Detail<'a>>,
}

/// `id` may be the start of an id.
pub(super) fn find(reader: &Reader, id: &str) -> Result<Summary, Problem> {
    let mut sessions = reader.find(id)?;
    match (sessions.pop(), sessions.is_empty()) {
        (Some(session), true) => Ok(session),
        (Some(_), false) => {
            Err(Problem::not_found("More than one session starts with this id. Give more of it."))
        }
        (None, _) => {
            Err(Problem::not_found("No such session is stored. It may have expired or been deleted."))
        }
    }
}

pub(super) fn load(hub: &Hub, reader: &Reader, id: &str) -> Result<Tree, Problem> {
    Ok(Tree::read(reader, find(reader, id)?, &hub.rules.prices)?)
}

pub(super) async fn json(State(hub): State<Arc<Hub>>, Path(id): Path<String>) -> Response {
    read(hub, move |hub, reader| Ok(Json(load(hub, reader, &id)?).into_response()))
        .await
        .unwrap_or_else(Problem::into_json)
}

pub(super) async fn page(
    State(hub): State<Arc<Hub>>,
    Path(address): Path<Address>,
    Query(options): Query<Options>,
) -> Result<Html<String>, Problem> {
    let revision = *hub.changes().borrow();
    read(hub, move |hub, reader| {
        let mut tree = match options.update {
            Some(_) => {
                Tree::read_latest(reader, find(reader, &address.id)?, LATEST_SPANS, &hub.rules.prices)?
            }
            None => load(hub, reader, &address.id)?,
        };
        run_until_now(&mut tree);
        let place = address.span.as_deref().and_then(|id| tree.find(id));
        let selected = place.and_then(|place| tree.spans.get(place));
        let view = View::new(&tree, selected, &options);
        let detail = place.and_then(|place| Detail::new(&view, place, hub));
        if options.detail.is_some() {
            return detail.map_or(Ok(Html(String::new())), |detail| render(&detail));
        }
        let turns = match (&options.update, &options.turn) {
            (Some(since), _) => view.turns_since(since),
            (None, Some(id)) => view.only_turn(id)?,
            (None, None) => view.all_turns(),
        };
        let backend_url = tree.spans.last().and_then(|node| backend_url(hub, &tree, node));
        render(&Page { revision, tree: &tree, view: &view, backend_url, turns, detail })
    })
    .await
}

/// What is running has no end yet. A recording that is replayed much later keeps its own times.
fn run_until_now(tree: &mut Tree) {
    let now = UnixTime::now();
    let last_day = now - DAY..now;
    let is_live = tree.spans.iter().any(|node| node.is_running() && last_day.contains(&node.end()));
    if !is_live {
        return;
    }
    for node in &mut tree.spans {
        if node.is_running() || (node.is_open && node.kind == Kind::Session) {
            node.span.end_time_unix_nano = now.nanos();
        }
    }
}
