//! The page of what filled a session's context.

use std::sync::Arc;

use askama::Template;
use axum::extract::{Path, State};
use axum::response::Html;

use super::chart::{Bar, Chart};
use super::detail::backend_url;
use super::{Problem, read, render, session, session_url, span_url};
use crate::history::context::{ESTIMATE_NOTE, LISTED};
use crate::history::{Kind, Node, Tree};
use crate::pipeline::hub::Hub;
use crate::text::format;
use crate::trace::names;

const MAX_BARS: usize = 160;

#[derive(Template)]
#[template(path = "context.html")]
struct Page<'a> {
    tree: &'a Tree,
    backend_url: Option<String>,
    chart: Option<Chart>,
}

pub(super) async fn page(
    State(hub): State<Arc<Hub>>,
    Path(id): Path<String>,
) -> Result<Html<String>, Problem> {
    read(hub, move |hub, reader| {
        let tree = &session::load(hub, reader, &id)?;
        let backend_url = tree.spans.last().and_then(|node| backend_url(hub, tree, node));
        render(&Page { tree, backend_url, chart: chart(tree) })
    })
    .await
}

fn input(call: &Node) -> u64 {
    call.count(names::INPUT_TOKENS).unwrap_or(0)
}

fn cached(call: &Node) -> u64 {
    call.count(names::CACHE_READ_TOKENS).unwrap_or(0).min(input(call))
}

fn turn(call: &Node) -> String {
    format!("turn {}", call.turn_number())
}

fn bar(call: &Node, tree: &Tree) -> Bar {
    let (class, remark) = match call.cache_miss {
        Some(miss) => ("missed", format!(", cache missed for about {}", format::dollars(miss.cost))),
        None if call.follows_compression => ("compressed", ", after a compression".to_owned()),
        None => ("", String::new()),
    };
    Bar {
        whole: input(call) as f64,
        part: cached(call) as f64,
        class,
        label: format!(
            "{}: {} tokens, {} cached{remark}",
            turn(call),
            format::count(input(call)),
            format::count(cached(call))
        ),
        url: span_url(&tree.session.id, &call.id()),
    }
}

fn chart(tree: &Tree) -> Option<Chart> {
    let calls: Vec<&Node> = tree.spans.iter().filter(|node| node.is_main_call() && input(node) > 0).collect();
    let first = *calls.first()?;
    let last = *calls.last()?;
    let all_input: f64 = calls.iter().map(|call| input(call) as f64).sum();
    let all_cached: f64 = calls.iter().map(|call| cached(call) as f64).sum();
    let notability = |call: &&&Node| (call.follows_compression, call.cache_miss.is_some(), input(call));
    let one_of_each =
        calls.chunks(calls.len().div_ceil(MAX_BARS)).filter_map(|calls| calls.iter().max_by_key(notability));
    Some(Chart {
        title: "Context per call",
        note: format!(
            "{} to {} tokens, {} cached",
            format::count(input(first)),
            format::count(input(last)),
            format::percent(all_cached / all_input)
        ),
        keys: &[("part", "cached"), ("missed", "cache missed"), ("compressed", "compressed")],
        bars: one_of_each.map(|call| bar(call, tree)).collect(),
        ends: if turn(first) == turn(last) {
            ["first call", "last call"].map(str::to_owned)
        } else {
            [turn(first), turn(last)]
        },
        format: |tokens| format::count(tokens as u64),
    })
}
