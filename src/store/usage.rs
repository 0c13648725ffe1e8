//! The sums over a session's model calls and tools, by hour, and those of them that failed.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use rusqlite::{named_params, params};

use super::spans::{Kind, StoredSpan, spans_in};
use super::{Result, Txn};
use crate::trace::names;

/// What is summed in one row.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Group<'a> {
    day: Date,
    hour: i8,
    is_tool: bool,
    name: &'a str,
    auth: &'a str,
}

#[derive(Default)]
struct Sums {
    calls: u32,
    errors: u32,
    seconds: f64,
    input: f64,
    cached: f64,
    cache_written: f64,
    output: f64,
    cost: f64,
    priced: u32,
    /// Answered calls that `cost` leaves out.
    unpriced: u32,
    durations: String,
}

impl<'a> Group<'a> {
    fn of(span: &StoredSpan<'a>) -> Option<Self> {
        let (is_tool, name) = match span.kind {
            Kind::Llm => (false, span.text(names::LLM_MODEL)),
            Kind::Tool => (true, span.text(names::TOOL_NAME)),
            _ => return None,
        };
        let start = span.start.local();
        Some(Self {
            day: start.date(),
            hour: start.hour(),
            is_tool,
            name: name.unwrap_or("unknown"),
            auth: span.text(names::AUTH_TYPE).unwrap_or_default(),
        })
    }
}

impl Sums {
    fn add(&mut self, span: &StoredSpan<'_>) {
        self.calls += 1;
        self.errors += u32::from(span.counts_as_error());
        let duration = span.end.since(span.start);
        self.seconds += duration.as_secs_f64();
        self.durations += &format!("{} ", duration.as_millis());
        if span.kind != Kind::Llm {
            return;
        }
        self.input += span.number(names::INPUT_TOKENS).unwrap_or(0.0);
        self.cached += span.number(names::CACHE_READ_TOKENS).unwrap_or(0.0);
        self.cache_written += span.number(names::CACHE_WRITE_TOKENS).unwrap_or(0.0);
        self.output += span.number(names::OUTPUT_TOKENS).unwrap_or(0.0);
        if let Some(cost) = span.number(names::LLM_COST) {
            self.cost += cost;
            self.priced += 1;
        } else if span.is_ok() {
            self.unpriced += 1;
        }
    }
}

impl Txn<'_> {
    pub(super) fn add_usage(&self, session: i64, spans: &[StoredSpan<'_>]) -> Result<()> {
        let mut groups: BTreeMap<Group<'_>, Sums> = BTreeMap::new();
        for span in spans {
            let Some(group) = Group::of(span) else { continue };
            if span.counts_as_error() {
                self.add_failure(session, &group, span)?;
            }
            groups.entry(group).or_default().add(span);
        }
        groups.iter().try_for_each(|(group, sums)| self.add_sums(session, group, sums))
    }

    /// Deletes what was made from the session's stored spans.
    pub(super) fn delete_usage(&self, session: i64) -> Result<()> {
        self.db
            .prepare_cached("DELETE FROM usage WHERE session = ? AND NOT has_expired")?
            .execute([session])?;
        self.db.prepare_cached("DELETE FROM failures WHERE session = ?")?.execute([session])?;
        Ok(())
    }

    /// An import may bring spans back that have expired. They take the place of the sums of their hour.
    pub(super) fn delete_expired_usage_like(&self, session: i64, request: &[u8]) -> Result<()> {
        let mut delete = self.db.prepare_cached(
            "DELETE FROM usage WHERE session = ? AND is_tool = ? AND name = ? AND day = ?
             AND hour IN (?, -1) AND has_expired",
        )?;
        let groups: BTreeSet<Group<'_>> = spans_in(request).filter_map(|span| Group::of(&span)).collect();
        for group in groups {
            delete.execute(params![session, group.is_tool, group.name, group.day.to_string(), group.hour])?;
        }
        Ok(())
    }

    fn add_failure(&self, session: i64, group: &Group<'_>, span: &StoredSpan<'_>) -> Result<()> {
        let detail = span.text(names::TOOL_DETAIL).unwrap_or_default();
        let Group { is_tool, name, auth, .. } = group;
        let mut insert = self.db.prepare_cached("REPLACE INTO failures VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?;
        insert.execute(params![session, span.id, span.start, is_tool, name, auth, detail, span.failure()])?;
        Ok(())
    }

    fn add_sums(&self, session: i64, group: &Group<'_>, sums: &Sums) -> Result<()> {
        let mut upsert = self.db.prepare_cached(
            "INSERT INTO usage VALUES (:session, :day, :is_tool, :name, :calls, :errors, :seconds, :input,
                :cached, :output, :cost, :priced, :unpriced, :hour, :auth, :cache_written, 0, :durations)
             ON CONFLICT DO UPDATE SET calls = calls + :calls, errors = errors + :errors,
                seconds = seconds + :seconds, input = input + :input, cached = cached + :cached,
                output = output + :output, cost = cost + :cost, priced = priced + :priced,
                unpriced = unpriced + :unpriced, cache_written = cache_written + :cache_written,
                durations = durations || :durations",
        )?;
        upsert.execute(named_params! {
            ":session": session,
            ":day": group.day.to_string(),
            ":hour": group.hour,
            ":is_tool": group.is_tool,
            ":name": group.name,
            ":auth": group.auth,
            ":calls": sums.calls,
            ":errors": sums.errors,
            ":seconds": sums.seconds,
            ":input": sums.input,
            ":cached": sums.cached,
            ":cache_written": sums.cache_written,
            ":output": sums.output,
            ":cost": sums.cost,
            ":priced": sums.priced,
            ":unpriced": sums.unpriced,
            ":durations": sums.durations,
        })?;
        Ok(())
    }
}
