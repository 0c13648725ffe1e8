//! The charts of cost and tokens for each of the last days.

use jiff::ToSpan;
use jiff::civil::Date;

use super::Problem;
use super::chart::{Bar, Chart};
use crate::store::queries::{Grouping, Reader, Sums};
use crate::text::format;
use crate::time::UnixTime;

const DAYS: i32 = 30;

struct Usage {
    first_day: Date,
    /// By the date as text. A day with no use is left out.
    by_day: Vec<(String, Sums)>,
}

pub(super) fn charts(reader: &Reader) -> Result<[Chart; 2], Problem> {
    let today = UnixTime::now().local().date();
    let first_day = today.checked_sub((DAYS - 1).days())?;
    let rows = reader.usage(Grouping::Day, Some(first_day), None)?;
    let by_day = rows.into_iter().map(|row| (row.name, row.sums)).collect();
    let usage = Usage { first_day, by_day };
    Ok([usage.cost_chart(), usage.token_chart()])
}

impl Usage {
    fn cost_chart(&self) -> Chart {
        let mut cost = self.all_sums().filter_map(|sums| sums.cost_usd).reduce(|a, b| a + b);
        let unpriced_calls = self.all_sums().map(|sums| sums.unpriced_calls).sum();
        if cost.is_none() && unpriced_calls == 0 {
            cost = Some(0.0);
        }
        Chart {
            title: "Cost per day",
            note: format!("{} in {DAYS} days, estimated at list price", format::cost(cost, unpriced_calls)),
            part_name: None,
            bars: self.bars(cost_bar),
            ends: self.ends(),
            format: format::dollars,
        }
    }

    fn token_chart(&self) -> Chart {
        let tokens = self.all_sums().map(Sums::tokens).fold(0, u64::saturating_add);
        Chart {
            title: "Tokens per day",
            note: format!("{} in {DAYS} days", format::count(tokens)),
            part_name: Some("cached"),
            bars: self.bars(token_bar),
            ends: self.ends(),
            format: |tokens| format::count(tokens as u64),
        }
    }

    fn all_sums(&self) -> impl Iterator<Item = &Sums> {
        self.by_day.iter().map(|(_, sums)| sums)
    }

    fn bars(&self, bar_of: fn(Date, &Sums) -> Bar) -> Vec<Bar> {
        let mut bars = Vec::new();
        for day in self.first_day.series(1.day()).take(DAYS as usize) {
            let date = day.to_string();
            match self.by_day.iter().find(|(used_on, _)| *used_on == date) {
                Some((_, sums)) => bars.push(bar_of(day, sums)),
                None => bars.push(empty_bar(day, "nothing")),
            }
        }
        bars
    }

    fn ends(&self) -> [String; 2] {
        [short_date(self.first_day), "today".to_owned()]
    }
}

fn cost_bar(day: Date, sums: &Sums) -> Bar {
    Bar { whole: sums.cost_usd.unwrap_or(0.0), ..empty_bar(day, &sums.cost()) }
}

fn token_bar(day: Date, sums: &Sums) -> Bar {
    let text = format!("{} tokens", format::count(sums.tokens()));
    Bar { whole: sums.tokens() as f64, part: sums.cached_tokens as f64, ..empty_bar(day, &text) }
}

fn empty_bar(day: Date, text: &str) -> Bar {
    Bar {
        whole: 0.0,
        part: 0.0,
        label: format!("{}: {text}", short_date(day)),
        url: format!("/?from={day}&to={day}"),
    }
}

fn short_date(day: Date) -> String {
    day.strftime("%b %-d").to_string()
}
