//! The list of sessions, under the use of the last days and the state of the destinations.

use std::sync::Arc;

use askama::Template;
use axum::Json;
use axum::extract::{Query, State};
use axum::response::{Html, IntoResponse, Response};
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::Deserialize;

use super::chart::Chart;
use super::{Problem, daily, escaped, read, render, session_url};
use crate::pipeline::hub::Hub;
use crate::server::status::{self, Lane, Status};
use crate::store::queries::{Filter, Reader, Summary};
use crate::text::format;
use crate::time::UnixTime;

const PAGE_SIZE: u32 = 50;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Search {
    q: String,
    errors: String,
    model: String,
    agent: String,
    from: String,
    to: String,
    page: u32,
}

impl Search {
    fn filter(&self) -> Filter {
        let first_day = self.from.parse::<Date>().ok();
        let day_after_last = self.to.parse::<Date>().and_then(Date::tomorrow).ok();
        Filter {
            text: unless_blank(&self.q),
            errors_only: self.wants_errors(),
            model: unless_blank(&self.model),
            agent: unless_blank(&self.agent),
            since: first_day.and_then(start_of),
            until: day_after_last.and_then(start_of),
        }
    }

    fn wants_errors(&self) -> bool {
        !matches!(&*self.errors, "" | "0" | "false")
    }

    fn terms(&self) -> impl Iterator<Item = String> {
        let all = [
            ("q", &self.q),
            ("errors", &self.errors),
            ("model", &self.model),
            ("agent", &self.agent),
            ("from", &self.from),
            ("to", &self.to),
        ];
        all.into_iter()
            .filter(|(_, value)| !value.is_empty())
            .map(|(name, value)| format!("{name}={}&", escaped(value)))
    }

    fn is_narrowed(&self) -> bool {
        self.page > 1 || self.terms().next().is_some()
    }

    fn url(&self, page: u32) -> String {
        format!("/?{}page={page}", self.terms().collect::<String>())
    }

    /// One page of sessions, and the number of the next if there is one.
    fn run(&self, reader: &Reader) -> Result<(Vec<Summary>, Option<u32>), Problem> {
        let page = self.page.max(1);
        let offset = u64::from(page - 1) * u64::from(PAGE_SIZE);
        let mut sessions = reader.sessions(&self.filter(), PAGE_SIZE + 1, offset)?;
        let has_more = sessions.len() > PAGE_SIZE as usize;
        let next = if has_more { page.checked_add(1) } else { None };
        sessions.truncate(PAGE_SIZE as usize);
        Ok((sessions, next))
    }
}

fn unless_blank(text: &str) -> Option<String> {
    let text = text.trim();
    if text.is_empty() { None } else { Some(text.to_owned()) }
}

/// In local time.
fn start_of(day: Date) -> Option<UnixTime> {
    let midnight = day.to_zoned_datetime(TimeZone::system()).ok()?;
    Some(midnight.timestamp().into())
}

struct Destination {
    name: String,
    state: status::State,
    detail: String,
}

#[derive(Template)]
#[template(path = "list.html")]
struct List {
    revision: u64,
    own_url: String,
    search: Search,
    sessions: Vec<Summary>,
    newer: Option<String>,
    older: Option<String>,
    models: Vec<String>,
    agents: Vec<String>,
    charts: [Chart; 2],
    destinations: Vec<Destination>,
    store_error: Option<String>,
    piling_up: Option<String>,
    seen_while_off: Vec<String>,
}

pub(super) async fn page(
    State(hub): State<Arc<Hub>>,
    Query(search): Query<Search>,
) -> Result<Html<String>, Problem> {
    let revision = *hub.changes().borrow();
    let status = Status::of(&hub);
    read(hub, move |hub, reader| {
        let (sessions, next) = search.run(reader)?;
        let lanes: Vec<_> = status.lanes().collect();
        render(&List {
            revision,
            own_url: hub.rules.config.settings.local_url(),
            newer: (search.page > 1).then(|| search.url(search.page - 1)),
            older: next.map(|page| search.url(page)),
            search,
            sessions,
            models: reader.models()?,
            agents: reader.agents()?,
            charts: daily::charts(reader)?,
            destinations: lanes.chunk_by(|a, b| a.name == b.name).filter_map(destination).collect(),
            store_error: status.store_error.clone(),
            piling_up: status.piling_up(),
            seen_while_off: status.seen_while_off.clone(),
        })
    })
    .await
}

pub(super) async fn json(State(hub): State<Arc<Hub>>, Query(search): Query<Search>) -> Response {
    let found = read(hub, move |_, reader| search.run(reader)).await;
    found.map_or_else(Problem::into_json, |(sessions, next)| {
        Json(serde_json::json!({"sessions": sessions, "next_page": next})).into_response()
    })
}

/// A destination is as well as its worst lane.
fn destination(lanes: &[&Lane]) -> Option<Destination> {
    use status::State::*;
    let worst = [Refusing, Unreachable, Removed, Ok, Unsupported, Untried]
        .into_iter()
        .find_map(|state| lanes.iter().find(|lane| lane.health.state == state))?;
    let counts: [(u64, &str); 3] = [
        (lanes.iter().map(|lane| lane.tally.delivered).sum(), "delivered"),
        (lanes.iter().map(|lane| lane.tally.waiting).sum(), "waiting"),
        (lanes.iter().map(|lane| lane.lost()).sum(), "dropped"),
    ];
    let mut details = Vec::new();
    details.extend(worst.address().map(str::to_owned));
    for (count, word) in counts {
        if count > 0 {
            details.push(format!("{} {word}", format::count(count)));
        }
    }
    if worst.health.state != Ok
        && let Some(error) = &worst.health.last_error
    {
        details.push(error.message.clone());
    }
    Some(Destination { name: worst.name.clone(), state: worst.health.state, detail: details.join(" · ") })
}
