//! The list of sessions, under the use of the last days and the state of the destinations.

use std::sync::Arc;

use askama::Template;
use axum::Json;
use axum::extract::{Query, State};
use axum::response::{Html, IntoResponse, Response};
use jiff::ToSpan;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::Deserialize;

use super::chart::{Bar, Chart};
use super::{Problem, escaped, read, render, session_url};
use crate::pipeline::hub::Hub;
use crate::server::status::{self, Lane, Status};
use crate::store::queries::{Filter, Grouping, Reader, Summary, Sums};
use crate::text::format;
use crate::time;

const PAGE_SIZE: u32 = 50;
const CHART_DAYS: i32 = 30;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Search {
    q: String,
    errors: String,
    model: String,
    from: String,
    to: String,
    page: u32,
}

impl Search {
    fn filter(&self) -> Filter {
        let given = |text: &str| Some(text.trim().to_owned()).filter(|text| !text.is_empty());
        let start =
            |day: Date| Some(time::since_epoch(day.to_zoned_datetime(TimeZone::system()).ok()?.timestamp()));
        Filter {
            text: given(&self.q),
            errors_only: self.wants_errors(),
            model: given(&self.model),
            since: self.from.parse().ok().and_then(start),
            until: self.to.parse::<Date>().and_then(Date::tomorrow).ok().and_then(start),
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
        let mut sessions =
            reader.sessions(&self.filter(), PAGE_SIZE + 1, u64::from(page - 1) * u64::from(PAGE_SIZE))?;
        let next = page.checked_add(1).filter(|_| sessions.len() > PAGE_SIZE as usize);
        sessions.truncate(PAGE_SIZE as usize);
        Ok((sessions, next))
    }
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
    charts: [Chart; 2],
    destinations: Vec<Destination>,
    store_error: Option<String>,
    piling_up: Option<String>,
}

pub(super) async fn page(
    State(hub): State<Arc<Hub>>,
    Query(search): Query<Search>,
) -> Result<Html<String>, Problem> {
    let (revision, status) = (*hub.changes().borrow(), Status::of(&hub));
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
            charts: charts(reader)?,
            destinations: lanes.chunk_by(|a, b| a.name == b.name).filter_map(destination).collect(),
            store_error: status.store_error.clone(),
            piling_up: status.piling_up(),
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
    let sum = |count: fn(&Lane) -> u64| lanes.iter().map(|lane| count(lane)).sum::<u64>();
    let counts = [
        (sum(|lane| lane.tally.delivered), "delivered"),
        (sum(|lane| lane.tally.waiting), "waiting"),
        (sum(Lane::lost), "dropped"),
    ];
    let counts = counts
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, word)| format!("{} {word}", format::count(*count)));
    let address = worst.address().map(str::to_owned);
    let error = worst
        .health
        .last_error
        .as_ref()
        .filter(|_| worst.health.state != Ok)
        .map(|error| error.message.clone());
    let detail = address.into_iter().chain(counts).chain(error).collect::<Vec<_>>().join(" · ");
    Some(Destination { name: worst.name.clone(), state: worst.health.state, detail })
}

fn charts(reader: &Reader) -> Result<[Chart; 2], Problem> {
    let today = time::local(time::now()).date();
    let first = today.checked_sub((CHART_DAYS - 1).days())?;
    let used = reader.usage(Grouping::Day, Some(first))?;
    let sums_of = |day: Date| used.iter().find(|row| row.name == day.to_string()).map(|row| row.sums.clone());
    let days: Vec<_> =
        first.series(1.day()).take(CHART_DAYS as usize).map(|day| (day, sums_of(day))).collect();
    let bars = |measure: fn(&Sums) -> (f64, f64, String)| {
        let bar = |(day, sums): &(Date, Option<Sums>)| {
            let (whole, part, text) = sums.as_ref().map_or((0.0, 0.0, "nothing".to_owned()), measure);
            Bar {
                whole,
                part,
                label: format!("{}: {text}", day.strftime("%b %-d")),
                url: format!("/?from={day}&to={day}"),
            }
        };
        days.iter().map(bar).collect()
    };
    let all = || used.iter().map(|row| &row.sums);
    let (cost, unpriced) = (
        all().filter_map(|sums| sums.cost_usd).reduce(|a, b| a + b),
        all().map(|sums| sums.unpriced_calls).sum(),
    );
    let ends = || [first.strftime("%b %-d").to_string(), "today".to_owned()];
    Ok([
        Chart {
            title: "Cost per day",
            note: format!(
                "{} in {CHART_DAYS} days, estimated at list price",
                format::cost(cost.or((unpriced == 0).then_some(0.0)), unpriced)
            ),
            part_name: None,
            bars: bars(|sums| (sums.cost_usd.unwrap_or(0.0), 0.0, sums.cost())),
            ends: ends(),
            format: format::dollars,
        },
        Chart {
            title: "Tokens per day",
            note: format!(
                "{} in {CHART_DAYS} days",
                format::count(all().map(Sums::tokens).fold(0, u64::saturating_add))
            ),
            part_name: Some("cached"),
            bars: bars(|sums| {
                (
                    sums.tokens() as f64,
                    sums.cached_tokens as f64,
                    format!("{} tokens", format::count(sums.tokens())),
                )
            }),
            ends: ends(),
            format: |tokens| format::count(tokens as u64),
        },
    ])
}
