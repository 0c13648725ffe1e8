//! One session: its waterfall, the growth of its context, and the span that is selected.

use std::sync::Arc;

use askama::Template;
use axum::Json;
use axum::extract::{Path, RawQuery, State};
use axum::response::{Html, IntoResponse, Response};
use serde::Deserialize;

use super::chart::{Bar, Chart};
use super::detail::Detail;
use super::timeline::{Axis, time_spent};
use super::{Problem, read, render, session_url};
use crate::history::{Kind, Node, Tree};
use crate::pipeline::hub::Hub;
use crate::store::queries::{Reader, Summary};
use crate::text::format;
use crate::time::{DAY, UnixTime};
use crate::trace::names;

const MAX_CHART_BARS: usize = 120;
const MAX_INDENT: usize = 5;

#[derive(Deserialize)]
pub struct Address {
    id: String,
    span: Option<String>,
}

struct Row<'a> {
    node: &'a Node,
    indent: usize,
    left: f64,
    width: f64,
    /// For a turn: what its time went on.
    spent: Vec<(&'static str, String)>,
}

#[derive(Template)]
#[template(path = "session.html")]
struct Page<'a> {
    revision: u64,
    session: &'a Summary,
    url: String,
    rows: Vec<Row<'a>>,
    axis: Axis,
    context: Option<Chart>,
    selected: Option<&'a str>,
    detail: Option<Detail<'a>>,
}

pub(super) fn find(reader: &Reader, id: &str) -> Result<Summary, Problem> {
    let session = reader.find(id)?.into_iter().find(|session| session.id == id);
    session
        .ok_or_else(|| Problem::not_found("No such session is stored. It may have expired or been deleted."))
}

fn load(reader: &Reader, id: &str) -> Result<Tree, Problem> {
    Ok(Tree::read(reader, find(reader, id)?)?)
}

pub(super) async fn json(State(hub): State<Arc<Hub>>, Path(id): Path<String>) -> Response {
    read(hub, move |_, reader| Ok(Json(load(reader, &id)?).into_response()))
        .await
        .unwrap_or_else(Problem::into_json)
}

/// With the query `detail`, only the panel of the selected span.
pub(super) async fn page(
    State(hub): State<Arc<Hub>>,
    Path(address): Path<Address>,
    RawQuery(query): RawQuery,
) -> Result<Html<String>, Problem> {
    let revision = *hub.changes().borrow();
    read(hub, move |hub, reader| {
        let mut tree = load(reader, &address.id)?;
        run_until_now(&mut tree);
        let url = session_url(&address.id);
        let selected = address.span.as_deref();
        let wanted = selected.and_then(|id| hex::decode(id).ok());
        let shown = tree.spans.iter().find(|node| wanted.as_ref().is_some_and(|id| node.has_id(id)));
        let shown = shown.or(tree.spans.iter().find(|node| node.kind == Kind::Turn)).or(tree.spans.first());
        let link = hub.rules.config.settings.trace_link.as_ref().map(|link| &*link.0);
        let detail = shown.map(|node| Detail::new(node, &tree, link));
        if let (Some(detail), Some("detail")) = (&detail, query.as_deref()) {
            return render(detail);
        }
        let axis = Axis::of(&tree.spans);
        let rows =
            tree.spans.iter().enumerate().map(|(index, node)| Row::new(&tree, index, node, &axis)).collect();
        render(&Page {
            revision,
            session: &tree.session,
            context: context_chart(&tree, &url),
            url,
            rows,
            axis,
            selected,
            detail,
        })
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

impl<'a> Row<'a> {
    fn new(tree: &Tree, index: usize, node: &'a Node, axis: &Axis) -> Self {
        let mut spent = Vec::new();
        if node.kind == Kind::Turn {
            for (name, time) in time_spent(tree, index) {
                if !time.is_zero() {
                    spent.push((name, format::duration(time)));
                }
            }
        }
        let left = axis.position(node.start()).min(99.6);
        let under_turn = node
            .depth
            .saturating_sub(usize::from(tree.spans.first().is_some_and(|root| root.kind == Kind::Session)));
        Self {
            node,
            indent: under_turn.min(MAX_INDENT),
            left,
            width: (axis.position(node.end()) - left).max(0.4),
            spent,
        }
    }
}

fn input(call: &Node) -> u64 {
    call.count(names::INPUT_TOKENS).unwrap_or(0)
}

fn cached(call: &Node) -> u64 {
    call.count(names::CACHE_READ_TOKENS).unwrap_or(0).min(input(call))
}

fn turn(call: &Node) -> String {
    format!("turn {}", call.count(names::TURN_NUMBER).unwrap_or_default())
}

fn context_bar(call: &Node, session_url: &str) -> Bar {
    let tokens = format::count(input(call));
    Bar {
        whole: input(call) as f64,
        part: cached(call) as f64,
        label: format!("{}: {tokens} tokens, {} cached", turn(call), format::count(cached(call))),
        url: format!("{session_url}/spans/{}", call.id()),
    }
}

fn context_chart(tree: &Tree, url: &str) -> Option<Chart> {
    let calls: Vec<&Node> = tree.spans.iter().filter(|node| node.is_main_call() && input(node) > 0).collect();
    let first = *calls.first()?;
    let last = *calls.last()?;
    let all_input: f64 = calls.iter().map(|call| input(call) as f64).sum();
    let all_cached: f64 = calls.iter().map(|call| cached(call) as f64).sum();
    let largest_of_each = calls
        .chunks(calls.len().div_ceil(MAX_CHART_BARS))
        .filter_map(|calls| calls.iter().max_by_key(|node| input(node)));
    Some(Chart {
        title: "Context per call",
        note: format!(
            "{} to {} tokens, {:.0}% cached",
            format::count(input(first)),
            format::count(input(last)),
            100.0 * all_cached / all_input
        ),
        part_name: Some("cached"),
        bars: largest_of_each.map(|call| context_bar(call, url)).collect(),
        ends: if turn(first) == turn(last) {
            ["first call", "last call"].map(str::to_owned)
        } else {
            [turn(first), turn(last)]
        },
        format: |tokens| format::count(tokens as u64),
    })
}
