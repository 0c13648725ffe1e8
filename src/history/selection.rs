//! The sessions that pass a filter. Lists, sums and failures all start from one, so they agree.

use std::cmp::Reverse;
use std::collections::HashMap;

use serde::Serialize;

use crate::store::Result;
use crate::store::queries::{Calls, FailureRow, Filter, Hit, Match, Reader, Summary, Sums, UsageRow};

pub struct Selection<'r> {
    reader: &'r Reader,
    pub filter: Filter,
    /// The last active first.
    matches: Vec<Match>,
    /// Places in `matches`, by session number.
    places: HashMap<i64, usize>,
}

/// The largest comes first.
#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
pub enum Order {
    #[default]
    Recent,
    Cost,
    Time,
    Tokens,
    Errors,
}

#[derive(Serialize)]
pub struct Listed {
    #[serde(flatten)]
    pub session: Summary,
    /// Where a search has found its words.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hit: Option<Hit>,
    /// The sums of its calls that pass the filter, if others do not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub matching: Option<Sums>,
}

impl<'r> Selection<'r> {
    pub fn of(reader: &'r Reader, filter: Filter) -> Result<Self> {
        let matches = reader.matches(&filter)?;
        let places = matches.iter().enumerate().map(|(place, session)| (session.number, place)).collect();
        Ok(Self { reader, filter, matches, places })
    }

    pub fn count(&self) -> usize {
        self.listed().count()
    }

    fn listed(&self) -> impl Iterator<Item = &Match> {
        self.matches.iter().filter(|session| session.is_listed_by(&self.filter))
    }

    pub fn list(&self, order: Order, skip: usize, limit: usize) -> Result<Vec<Listed>> {
        let Filter { model, auth, since, until, .. } = &self.filter;
        let splits_sessions = model.is_some() || auth.is_some() || since.is_some() || until.is_some();
        let mut shares: HashMap<i64, Sums> = HashMap::new();
        if splits_sessions || matches!(order, Order::Cost | Order::Tokens) {
            let add = |row: &UsageRow<'_>| shares.entry(row.session).or_default().add(&row.sums);
            self.reader.usage(Calls::ToModels, &self.filter, add)?;
        }
        let share = |session: &Match| shares.get(&session.number).cloned().unwrap_or_default();

        let mut sessions: Vec<&Match> = self.listed().collect();
        sessions.sort_by_cached_key(|session| Reverse(order.key(session, &share(session))));
        let words = self.filter.words();
        let mut page = Vec::new();
        for found in sessions.into_iter().skip(skip).take(limit) {
            let session = self.reader.summary(found.number)?;
            let hit = if words.is_empty() { None } else { self.reader.hit(found.number, &words)? };
            let matching =
                Some(share(found)).filter(|share| splits_sessions && share.calls < session.sums.calls);
            page.push(Listed { session, hit, matching });
        }
        Ok(page)
    }

    /// `filter` is this selection's, or the same with other dates.
    pub(super) fn each_usage(
        &self,
        calls: Calls,
        filter: &Filter,
        mut each: impl FnMut(&Match, &UsageRow<'_>),
    ) -> Result<()> {
        self.reader.usage(calls, filter, |row| {
            if let Some(session) = self.counted(row.session) {
                each(session, row);
            }
        })
    }

    pub(super) fn each_failure(
        &self,
        calls: Calls,
        mut each: impl FnMut(&Match, &FailureRow<'_>),
    ) -> Result<()> {
        self.reader.failures(calls, &self.filter, |row| {
            if let Some(session) = self.counted(row.session) {
                each(session, row);
            }
        })
    }

    /// The example is listed, but nobody has paid for it.
    fn counted(&self, number: i64) -> Option<&Match> {
        self.matches.get(*self.places.get(&number)?).filter(|session| !session.is_example)
    }
}

impl Order {
    fn key(self, session: &Match, share: &Sums) -> u64 {
        match self {
            Self::Recent => session.ended.nanos(),
            Self::Cost => (share.dollars() * 1e9) as u64,
            Self::Time => session.ended.nanos().saturating_sub(session.started.nanos()),
            Self::Tokens => share.tokens(),
            Self::Errors => session.errors.into(),
        }
    }
}

impl Listed {
    /// What it adds to the selection's sums.
    pub fn sums(&self) -> &Sums {
        self.matching.as_ref().unwrap_or(&self.session.sums)
    }
}
