//! The sums over a session's model calls and tools, by hour.

use std::collections::BTreeMap;

use jiff::civil::Date;
use rusqlite::named_params;

use super::{Result, Txn};
use crate::trace::{Kind, Span, Totals};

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
    totals: Totals,
    errors: u32,
    seconds: f64,
}

impl<'a> Group<'a> {
    fn of(span: &'a Span) -> Option<Self> {
        let (is_tool, name) = match &span.kind {
            Kind::Call(call) => (false, call.response.model.as_deref().or(call.model.as_deref())),
            Kind::Tool(tool) => (true, Some(&*tool.name)),
            _ => return None,
        };
        let start = span.start.local();
        Some(Self {
            day: start.date(),
            hour: start.hour(),
            is_tool,
            name: name.unwrap_or("unknown"),
            auth: "",
        })
    }
}

impl Txn<'_> {
    pub(super) fn add_usage(&self, session: i64, spans: &[&Span]) -> Result<()> {
        let mut groups: BTreeMap<Group<'_>, Sums> = BTreeMap::new();
        for span in spans {
            let Some(group) = Group::of(span) else { continue };
            let sums = groups.entry(group).or_default();
            sums.totals.add(span);
            sums.errors += u32::from(span.is_error());
            sums.seconds += span.duration().as_nanos() as f64 / 1e9;
        }
        groups.iter().try_for_each(|(group, sums)| self.add_sums(session, group, sums))
    }

    fn add_sums(&self, session: i64, group: &Group<'_>, sums: &Sums) -> Result<()> {
        let mut upsert = self.db.prepare_cached(
            "INSERT INTO usage VALUES (:session, :day, :is_tool, :name, :calls, :errors, :seconds, :input,
                :cached, :output, :cost, :priced, :unpriced, :hour, :auth, :cache_written)
             ON CONFLICT DO UPDATE SET calls = calls + :calls, errors = errors + :errors,
                seconds = seconds + :seconds, input = input + :input, cached = cached + :cached,
                output = output + :output, cost = cost + :cost, priced = priced + :priced,
                unpriced = unpriced + :unpriced, cache_written = cache_written + :cache_written",
        )?;
        let totals = &sums.totals;
        upsert.execute(named_params! {
            ":session": session,
            ":day": group.day.to_string(),
            ":hour": group.hour,
            ":is_tool": group.is_tool,
            ":name": group.name,
            ":auth": group.auth,
            ":calls": (totals.calls + totals.tools) as i64,
            ":errors": sums.errors,
            ":seconds": sums.seconds,
            ":input": totals.usage.input as f64,
            ":cached": totals.usage.cache_read as f64,
            ":cache_written": totals.usage.cache_write as f64,
            ":output": totals.usage.output as f64,
            ":cost": totals.cost,
            ":priced": totals.priced_calls as i64,
            ":unpriced": totals.unpriced_calls as i64,
        })?;
        Ok(())
    }
}
