//! Reads the history over a connection of its own, which never makes the daemon wait.

use std::path::Path;

use rusqlite::{Connection, OpenFlags, Row, named_params};
use serde::{Deserialize, Serialize};

use super::chunks::{SESSION_SHIFT, request_in, rows_of};
use super::{FILE, Result, format_of, sessions};
use crate::agents::Tracker;
use crate::text::format;
use crate::time::UnixTime;

pub struct Reader(Connection);

#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub text: Option<String>,
    pub errors_only: bool,
    pub model: Option<String>,
    pub agent: Option<String>,
    /// Sessions that were at work at some time between these two.
    pub since: Option<UnixTime>,
    pub until: Option<UnixTime>,
}

#[derive(Debug, Serialize)]
pub struct Summary {
    pub id: String,
    #[serde(skip)]
    pub number: i64,
    pub agent: String,
    pub started: jiff::Timestamp,
    pub ended: jiff::Timestamp,
    pub project: Option<String>,
    /// The one that was checked out when its latest turn ended.
    pub branch: Option<String>,
    pub first_prompt: Option<String>,
    pub turns: u32,
    pub errors: u32,
    pub live: bool,
    #[serde(flatten)]
    pub sums: Sums,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Sums {
    pub calls: u64,
    pub input_tokens: u64,
    pub cached_tokens: u64,
    pub output_tokens: u64,
    /// An estimate at list price. `None` if no call has a price.
    pub cost_usd: Option<f64>,
    pub unpriced_calls: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, clap::ValueEnum)]
pub enum Grouping {
    Day,
    Model,
    Project,
    Tool,
    Auth,
    Agent,
}

#[derive(Debug, Serialize)]
pub struct UsageRow {
    pub name: String,
    pub errors: u64,
    pub seconds: f64,
    #[serde(flatten)]
    pub sums: Sums,
}

const SUMS: &str =
    "total(calls), total(input), total(cached), total(output), total(cost), total(priced), total(unpriced)";

impl Summary {
    pub fn started_at(&self) -> String {
        format::minute(self.started)
    }

    pub fn last_active(&self) -> String {
        format::minute(self.ended)
    }

    pub fn duration(&self) -> String {
        format::duration(UnixTime::from(self.ended).since(self.started.into()))
    }

    pub fn project_name(&self) -> &str {
        self.project
            .iter()
            .flat_map(|path| path.rsplit(['/', '\\']))
            .find(|name| !name.is_empty())
            .unwrap_or_default()
    }
}

impl Sums {
    pub fn cost(&self) -> String {
        format::cost(self.cost_usd, self.unpriced_calls)
    }

    pub fn tokens(&self) -> u64 {
        self.input_tokens.saturating_add(self.output_tokens)
    }

    /// From a row that starts with [`SUMS`].
    fn read(row: &Row<'_>) -> rusqlite::Result<Self> {
        let count = |column| row.get::<_, f64>(column).map(|count| count as u64);
        Ok(Self {
            calls: count(0)?,
            input_tokens: count(1)?,
            cached_tokens: count(2)?,
            output_tokens: count(3)?,
            cost_usd: (count(5)? > 0 || count(6)? == 0).then_some(row.get(4)?),
            unpriced_calls: count(6)?,
        })
    }
}

impl Reader {
    /// `None` if nothing has been stored in this folder.
    pub fn open(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(FILE);
        if !path.exists() {
            return Ok(None);
        }
        let db = Connection::open_with_flags(
            &path,
            OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
        )?;
        // One transaction for all its reads, so that a span is seen as open or as finished, never neither.
        db.execute_batch("PRAGMA cache_size = -512; PRAGMA temp_store = MEMORY; BEGIN")?;
        match format_of(&db, &path)? {
            0 => return Ok(None),
            1 => db.execute_batch(include_str!("format_1_views.sql"))?,
            _ => {}
        }
        db.execute_batch("PRAGMA query_only = true")?;
        Ok(Some(Self(db)))
    }

    /// Newest first.
    pub fn sessions(&self, filter: &Filter, limit: u32, offset: u64) -> Result<Vec<Summary>> {
        let sql = format!(
            "SELECT number FROM summaries WHERE NOT has_expired AND errors >= :errors AND ended >= :since AND started < :until
             AND (:agent IS NULL OR agent = :agent)
             AND (:model IS NULL OR EXISTS (SELECT 1 FROM usage WHERE session = number AND is_tool = 0 AND name = :model))
             AND (:text IS NULL OR instr(lower(id || ' ' || ifnull(project, '') || ' ' || ifnull(prompt, '')), :text)
                  OR number IN (SELECT words.id >> {SESSION_SHIFT} FROM words WHERE instr(text, :text)))
             ORDER BY ended DESC, number DESC LIMIT :limit OFFSET :offset"
        );
        let values = named_params! {
            ":errors": filter.errors_only,
            ":since": filter.since.unwrap_or(UnixTime::EPOCH),
            ":until": filter.until.unwrap_or(UnixTime::MAX),
            ":model": filter.model,
            ":agent": filter.agent,
            ":text": filter.text.as_deref().map(str::to_lowercase),
            ":limit": limit,
            ":offset": i64::try_from(offset).unwrap_or(i64::MAX),
        };
        self.0
            .prepare(&sql)?
            .query_map(values, |row| row.get(0))?
            .map(|number| self.summary(number?))
            .collect()
    }

    /// The session with this id, or else up to two whose id starts with it.
    pub fn find(&self, id: &str) -> Result<Vec<Summary>> {
        let sql = "SELECT number FROM summaries WHERE id >= ?1 AND id < ?1 || char(1114111) AND NOT has_expired ORDER BY id LIMIT 2";
        let mut found = self
            .0
            .prepare(sql)?
            .query_map([id], |row| row.get(0))?
            .map(|number| self.summary(number?))
            .collect::<Result<Vec<_>>>()?;
        if found.first().is_some_and(|first| first.id == id) {
            found.truncate(1);
        }
        Ok(found)
    }

    fn summary(&self, number: i64) -> Result<Summary> {
        let sums = format!("SELECT {SUMS} FROM usage WHERE session = ? AND is_tool = 0");
        let sums = self.0.prepare_cached(&sums)?.query_row([number], Sums::read)?;
        let sql = "SELECT id, agent, started, ended, project, branch, prompt, turns, errors,
            EXISTS (SELECT 1 FROM sessions WHERE key = id AND phase = 2) FROM summaries WHERE number = ?";
        Ok(self.0.prepare_cached(sql)?.query_row([number], |row| {
            let (id, agent, started, ended, project, branch, first_prompt, turns, errors, live) =
                row.try_into()?;
            let [started, ended] = [started, ended].map(UnixTime::timestamp);
            Ok(Summary {
                id,
                number,
                agent,
                started,
                ended,
                project,
                branch,
                first_prompt,
                turns,
                errors,
                live,
                sums,
            })
        })?)
    }

    /// Hands each stored trace request of a session to `each`.
    pub fn chunks(&self, session: &Summary, mut each: impl FnMut(&[u8])) -> Result<()> {
        let mut select = self
            .0
            .prepare_cached("SELECT span_ids, body FROM chunks WHERE id BETWEEN ? AND ? ORDER BY id")?;
        for request in select.query_map(rows_of(session.number), request_in)? {
            each(&request?);
        }
        Ok(())
    }

    pub fn state(&self, key: &str) -> Result<Option<Tracker>> {
        sessions::load(&self.0, key)
    }

    /// By day in order, or else the costliest and the most used first.
    pub fn usage(
        &self,
        by: Grouping,
        since: Option<jiff::civil::Date>,
        agent: Option<&str>,
    ) -> Result<Vec<UsageRow>> {
        let (name, order) = match by {
            Grouping::Day => ("day", "label"),
            Grouping::Model | Grouping::Tool => ("name", "5 DESC, 1 DESC, label"),
            Grouping::Auth => ("iif(auth = '', '(unknown)', auth)", "5 DESC, 1 DESC, label"),
            Grouping::Agent => ("(SELECT agent FROM summaries WHERE number = session)", "5 DESC, label"),
            Grouping::Project => (
                "(SELECT ifnull(project, '(unknown)') FROM summaries WHERE number = session)",
                "5 DESC, label",
            ),
        };
        let sql = format!(
            "SELECT {SUMS}, {name} AS label, total(errors), total(seconds) FROM usage
             WHERE is_tool = ?1 AND day >= ?2
             AND (?3 IS NULL OR session IN (SELECT number FROM summaries WHERE agent = ?3))
             GROUP BY label ORDER BY {order}"
        );
        let row = |row: &Row<'_>| {
            Ok(UsageRow {
                name: row.get(7)?,
                errors: row.get::<_, f64>(8)? as u64,
                seconds: row.get(9)?,
                sums: Sums::read(row)?,
            })
        };
        let values = (by == Grouping::Tool, since.map(|day| day.to_string()).unwrap_or_default(), agent);
        Ok(self.0.prepare(&sql)?.query_map(values, row)?.collect::<rusqlite::Result<_>>()?)
    }

    pub fn agents(&self) -> Result<Vec<String>> {
        let mut select = self.0.prepare("SELECT DISTINCT agent FROM summaries ORDER BY agent")?;
        Ok(select.query_map([], |row| row.get(0))?.collect::<rusqlite::Result<_>>()?)
    }

    pub fn models(&self) -> Result<Vec<String>> {
        let mut select =
            self.0.prepare("SELECT DISTINCT name FROM usage WHERE is_tool = 0 ORDER BY name LIMIT 200")?;
        Ok(select.query_map([], |row| row.get(0))?.collect::<rusqlite::Result<_>>()?)
    }
}
