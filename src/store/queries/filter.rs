//! Which sessions a question is about.

use jiff::civil::Date;
use rusqlite::{Row, ToSql};

use super::{Reader, Words};
use crate::store::Result;
use crate::store::chunks::SESSION_SHIFT;
use crate::time::UnixTime;

/// Stands for a project, a branch or a kind of sign-in that the agent did not name.
pub const UNKNOWN: &str = "(unknown)";

#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// Words, which may be anywhere in a session and in any order.
    pub text: Option<String>,
    pub errors_only: bool,
    pub agent: Option<String>,
    /// A folder's path, or the end of it.
    pub project: Option<String>,
    pub branch: Option<String>,
    pub model: Option<String>,
    /// The kind of sign-in.
    pub auth: Option<String>,
    pub tool: Option<String>,
    /// Sessions that were at work at some time between these two.
    pub since: Option<UnixTime>,
    pub until: Option<UnixTime>,
}

/// A session that passes a filter, whatever its dates.
pub struct Match {
    pub number: i64,
    pub id: String,
    pub agent: String,
    pub project: String,
    pub branch: String,
    pub started: UnixTime,
    pub ended: UnixTime,
    pub errors: u32,
    /// Only its sums are left.
    pub has_expired: bool,
    pub is_example: bool,
}

impl Filter {
    pub fn words(&self) -> Words {
        Words::of(self.text.as_deref().unwrap_or_default())
    }

    /// Sums are of whole days.
    pub fn first_day(&self) -> Option<Date> {
        self.since.map(|since| since.local().date())
    }

    pub fn last_day(&self) -> Option<Date> {
        self.until.map(|until| UnixTime::from_nanos(until.nanos().saturating_sub(1)).local().date())
    }
}

impl Match {
    pub fn is_listed_by(&self, filter: &Filter) -> bool {
        !self.has_expired
            && filter.since.is_none_or(|since| self.ended >= since)
            && filter.until.is_none_or(|until| self.started < until)
    }

    fn read(row: &Row<'_>) -> rusqlite::Result<Self> {
        let (number, id, agent, project, branch, started, ended, errors, has_expired, is_example) =
            row.try_into()?;
        Ok(Self { number, id, agent, project, branch, started, ended, errors, has_expired, is_example })
    }
}

impl Reader {
    /// The last active first.
    pub fn matches(&self, filter: &Filter) -> Result<Vec<Match>> {
        let mut sql = format!(
            "SELECT number, id, agent, ifnull(project, '{UNKNOWN}') AS folder, ifnull(branch, '{UNKNOWN}') AS head,
                started, ended, errors, has_expired, origin = 'example'
             FROM summaries WHERE errors >= ?1 AND (?2 IS NULL OR agent = ?2) AND (?3 IS NULL OR head = ?3)
             AND (?4 IS NULL OR folder = ?4 OR substr(folder, -length(?4) - 1) = '/' || ?4)
             AND (?5 IS NULL AND ?6 IS NULL OR EXISTS (SELECT 1 FROM usage WHERE session = number AND is_tool = 0
                  AND ifnull(name = ?5, true) AND ifnull(iif(auth = '', '{UNKNOWN}', auth) = ?6, true)))
             AND (?7 IS NULL OR EXISTS (SELECT 1 FROM usage WHERE session = number AND is_tool = 1 AND name = ?7))"
        );
        let Filter { errors_only, agent, branch, project, model, auth, tool, .. } = filter;
        let mut values: Vec<&dyn ToSql> = vec![errors_only, agent, branch, project, model, auth, tool];
        let words = filter.words();
        for word in words.iter() {
            values.push(word);
            let place = values.len();
            sql += &format!(
                " AND (instr(lower(id || ' ' || ifnull(project, '') || ' ' || ifnull(prompt, '')), ?{place})
                  OR number IN (SELECT words.id >> {SESSION_SHIFT} FROM words WHERE instr(text, ?{place})))"
            );
        }
        sql += " ORDER BY ended DESC, number DESC";
        Ok(self.0.prepare(&sql)?.query_map(&*values, Match::read)?.collect::<rusqlite::Result<_>>()?)
    }
}
