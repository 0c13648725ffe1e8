//! What did it cost, and where did that go?

use std::borrow::Cow;
use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Serialize;

use super::Selection;
use crate::store::Result;
use crate::store::queries::{Calls, Filter, Match, Sums, UNKNOWN, UsageRow};
use crate::time::UnixTime;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Grouping {
    Hour,
    Day,
    Week,
    Month,
    Model,
    Project,
    Branch,
    Agent,
    Auth,
    Tool,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Group {
    pub name: String,
    pub errors: u64,
    pub seconds: f64,
    #[serde(flatten)]
    pub sums: Sums,
}

/// The same calls, grouped in several ways.
pub struct Usage<const N: usize> {
    pub groups: [Vec<Group>; N],
    pub total: Group,
    /// The part of the total whose sessions have expired, and so are not listed.
    pub expired: Sums,
}

impl Selection<'_> {
    /// Periods are in order, and other groups the costliest and the most used first.
    pub fn usage<const N: usize>(&self, groupings: [Grouping; N]) -> Result<Usage<N>> {
        let calls = if groupings.contains(&Grouping::Tool) { Calls::ToTools } else { Calls::ToModels };
        let mut tables = groupings.map(|grouping| (grouping, BTreeMap::<String, Group>::new()));
        let mut total = Group { name: "Total".to_owned(), ..Group::default() };
        let mut expired = Sums::default();
        self.each_usage(calls, &self.filter, |session, row| {
            total.add(row);
            if session.has_expired {
                expired.add(&row.sums);
            }
            for (grouping, table) in &mut tables {
                let name = grouping.name_of(session, row);
                match table.get_mut(&*name) {
                    Some(group) => group.add(row),
                    None => drop(table.insert(name.to_string(), Group::starting_with(&name, row))),
                }
            }
        })?;
        let groups = tables.map(|(grouping, table)| grouping.in_order(table.into_values().collect()));
        Ok(Usage { groups, total, expired })
    }

    /// The model calls from each of these days on, whatever the dates of the filter.
    pub fn sums_since<const N: usize>(&self, first_days: [Option<Date>; N]) -> Result<[Sums; N]> {
        let earliest = first_days.iter().copied().min().flatten();
        let filter = Filter { since: earliest.map(UnixTime::start_of), until: None, ..self.filter.clone() };
        let mut periods =
            first_days.map(|day| (day.map(|day| day.to_string()).unwrap_or_default(), Sums::default()));
        self.each_usage(Calls::ToModels, &filter, |_, row| {
            for (first_day, sums) in &mut periods {
                if row.day >= first_day.as_str() {
                    sums.add(&row.sums);
                }
            }
        })?;
        Ok(periods.map(|(_, sums)| sums))
    }
}

impl Grouping {
    fn name_of<'a>(self, session: &'a Match, row: &UsageRow<'a>) -> Cow<'a, str> {
        match self {
            Self::Hour => match row.hour {
                Some(hour) => format!("{} {hour:02}:00", row.day).into(),
                None => format!("{} {UNKNOWN}", row.day).into(),
            },
            Self::Day => row.day.into(),
            Self::Week => row
                .day
                .parse::<Date>()
                .map_or(UNKNOWN.into(), |day| day.strftime("%G-W%V").to_string().into()),
            Self::Month => row.day.rsplit_once('-').map_or(UNKNOWN, |(month, _)| month).into(),
            Self::Model | Self::Tool => row.name.into(),
            Self::Project => session.project.as_str().into(),
            Self::Branch => session.branch.as_str().into(),
            Self::Agent => session.agent.as_str().into(),
            Self::Auth => row.auth.into(),
        }
    }

    /// `groups` are in the order of their names.
    fn in_order(self, mut groups: Vec<Group>) -> Vec<Group> {
        if !matches!(self, Self::Hour | Self::Day | Self::Week | Self::Month) {
            groups.sort_by(|a, b| {
                b.sums.dollars().total_cmp(&a.sums.dollars()).then(b.sums.calls.cmp(&a.sums.calls))
            });
        }
        groups
    }
}

impl Group {
    fn starting_with(name: &str, row: &UsageRow<'_>) -> Self {
        Self { name: name.to_owned(), errors: row.errors, seconds: row.seconds, sums: row.sums.clone() }
    }

    fn add(&mut self, row: &UsageRow<'_>) {
        self.errors += row.errors;
        self.seconds += row.seconds;
        self.sums.add(&row.sums);
    }
}
