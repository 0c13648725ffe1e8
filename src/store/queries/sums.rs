//! The stored sums and failures, a row at a time.

use jiff::civil::Date;
use rusqlite::{Connection, Row, params};
use serde::Serialize;

use super::{Filter, Reader, UNKNOWN};
use crate::store::{Result, Txn};
use crate::text::format;
use crate::time::UnixTime;

const TOTALS: &str =
    "total(calls), total(input), total(cached), total(output), total(cost), total(priced), total(unpriced)";

#[derive(Clone, Copy, PartialEq)]
pub enum Calls {
    ToModels,
    ToTools,
}

#[derive(Clone, Debug, Serialize)]
pub struct Sums {
    pub calls: u64,
    pub input_tokens: u64,
    pub cached_tokens: u64,
    pub output_tokens: u64,
    /// An estimate at list price. `None` if no call has a price.
    pub cost_usd: Option<f64>,
    pub unpriced_calls: u64,
    #[serde(skip)]
    priced_calls: u64,
}

/// The calls of one session to one model or tool in one hour.
pub struct UsageRow<'r> {
    pub session: i64,
    /// As `2026-12-21`.
    pub day: &'r str,
    /// `None` where format 1 did not keep it.
    pub hour: Option<u8>,
    pub name: &'r str,
    pub auth: &'r str,
    pub errors: u64,
    pub seconds: f64,
    pub sums: Sums,
    durations: &'r str,
}

pub struct FailureRow<'r> {
    pub session: i64,
    pub span_id: &'r [u8],
    pub started: UnixTime,
    pub name: &'r str,
    pub detail: &'r str,
    pub message: &'r str,
}

impl Default for Sums {
    fn default() -> Self {
        Self {
            calls: 0,
            input_tokens: 0,
            cached_tokens: 0,
            output_tokens: 0,
            cost_usd: Some(0.0),
            unpriced_calls: 0,
            priced_calls: 0,
        }
    }
}

impl Sums {
    pub fn cost(&self) -> String {
        format::cost(self.cost_usd, self.unpriced_calls)
    }

    pub fn dollars(&self) -> f64 {
        self.cost_usd.unwrap_or(0.0)
    }

    pub fn tokens(&self) -> u64 {
        self.input_tokens.saturating_add(self.output_tokens)
    }

    pub fn add(&mut self, more: &Self) {
        self.calls += more.calls;
        self.input_tokens = self.input_tokens.saturating_add(more.input_tokens);
        self.cached_tokens = self.cached_tokens.saturating_add(more.cached_tokens);
        self.output_tokens = self.output_tokens.saturating_add(more.output_tokens);
        self.priced_calls += more.priced_calls;
        self.unpriced_calls += more.unpriced_calls;
        self.set_cost(self.dollars() + more.dollars());
    }

    fn set_cost(&mut self, dollars: f64) {
        self.cost_usd = (self.priced_calls > 0 || self.unpriced_calls == 0).then_some(dollars);
    }

    /// From a row that starts with the columns of [`TOTALS`].
    fn read(row: &Row<'_>) -> rusqlite::Result<Self> {
        let count = |column| row.get::<_, f64>(column).map(|count| count as u64);
        let mut sums = Self {
            calls: count(0)?,
            input_tokens: count(1)?,
            cached_tokens: count(2)?,
            output_tokens: count(3)?,
            cost_usd: None,
            priced_calls: count(5)?,
            unpriced_calls: count(6)?,
        };
        sums.set_cost(row.get(4)?);
        Ok(sums)
    }
}

impl UsageRow<'_> {
    /// Of each call, in milliseconds.
    pub fn durations(&self) -> impl Iterator<Item = u32> {
        self.durations.split(' ').filter_map(|milliseconds| milliseconds.parse().ok())
    }
}

impl Reader {
    pub(super) fn sums_of(&self, session: i64) -> Result<Sums> {
        let sql = format!("SELECT {TOTALS} FROM usage WHERE session = ? AND is_tool = 0");
        Ok(self.0.prepare_cached(&sql)?.query_row([session], Sums::read)?)
    }

    /// The rows that have the filter's days, model or tool, and sign-in, in any session.
    pub fn usage(&self, calls: Calls, filter: &Filter, mut each: impl FnMut(&UsageRow<'_>)) -> Result<()> {
        let mut select = self.0.prepare_cached(&format!(
            "SELECT calls, input, cached, output, cost, priced, unpriced, session, day, hour, name,
                iif(auth = '', '{UNKNOWN}', auth) AS sign_in, errors, seconds, durations
             FROM usage WHERE is_tool = ?1 AND (?2 IS NULL OR day >= ?2) AND (?3 IS NULL OR day <= ?3)
             AND (?4 IS NULL OR name = ?4) AND (?5 IS NULL OR sign_in = ?5)"
        ))?;
        let [first, last] =
            [filter.first_day(), filter.last_day()].map(|day| day.as_ref().map(Date::to_string));
        let mut rows =
            select.query(params![calls == Calls::ToTools, first, last, name(calls, filter), filter.auth])?;
        while let Some(row) = rows.next()? {
            each(&UsageRow {
                sums: Sums::read(row)?,
                session: row.get(7)?,
                day: text(row, 8)?,
                hour: row.get::<_, i64>(9)?.try_into().ok(),
                name: text(row, 10)?,
                auth: text(row, 11)?,
                errors: row.get::<_, u32>(12)?.into(),
                seconds: row.get(13)?,
                durations: text(row, 14)?,
            });
        }
        Ok(())
    }

    /// The same for the calls that failed.
    pub fn failures(
        &self,
        calls: Calls,
        filter: &Filter,
        mut each: impl FnMut(&FailureRow<'_>),
    ) -> Result<()> {
        let mut select = self.0.prepare_cached(&format!(
            "SELECT session, span_id, started, name, detail, message FROM failures
             WHERE is_tool = ?1 AND started >= ?2 AND started < ?3 AND (?4 IS NULL OR name = ?4)
             AND (?5 IS NULL OR iif(auth = '', '{UNKNOWN}', auth) = ?5)"
        ))?;
        let since = filter.since.unwrap_or(UnixTime::EPOCH);
        let until = filter.until.unwrap_or(UnixTime::MAX);
        let mut rows =
            select.query(params![calls == Calls::ToTools, since, until, name(calls, filter), filter.auth])?;
        while let Some(row) = rows.next()? {
            each(&FailureRow {
                session: row.get(0)?,
                span_id: row.get_ref(1)?.as_blob().unwrap_or_default(),
                started: row.get(2)?,
                name: text(row, 3)?,
                detail: text(row, 4)?,
                message: text(row, 5)?,
            });
        }
        Ok(())
    }

    pub fn spent_since(&self, day: Date) -> Result<Sums> {
        spent_since(&self.0, day)
    }
}

impl Txn<'_> {
    pub fn spent_since(&self, day: Date) -> Result<Sums> {
        spent_since(self.db, day)
    }
}

/// All model calls from this day on, which is what a budget counts.
fn spent_since(db: &Connection, day: Date) -> Result<Sums> {
    let sql = format!(
        "SELECT {TOTALS} FROM usage WHERE is_tool = 0 AND day >= ?
         AND session IN (SELECT number FROM summaries WHERE ended >= ? AND origin != 'example')"
    );
    Ok(db.prepare_cached(&sql)?.query_row(params![day.to_string(), UnixTime::start_of(day)], Sums::read)?)
}

fn name(calls: Calls, filter: &Filter) -> Option<&str> {
    match calls {
        Calls::ToModels => filter.model.as_deref(),
        Calls::ToTools => filter.tool.as_deref(),
    }
}

fn text<'r>(row: &'r Row<'_>, column: usize) -> rusqlite::Result<&'r str> {
    Ok(row.get_ref(column)?.as_str().unwrap_or_default())
}
