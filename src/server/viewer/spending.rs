//! What the chosen sessions cost: by period, against the budgets, over time, and by where it went.

use std::collections::BTreeMap;

use askama::Template;
use jiff::ToSpan;
use jiff::civil::Date;

use super::Problem;
use super::chart::{Bar, Chart};
use super::search::Search;
use crate::config::Settings;
use crate::history::{Group, Grouping, Selection};
use crate::store::queries::{Reader, Sums, UNKNOWN};
use crate::text::format;
use crate::time::UnixTime;

const LEAST_DAYS: i32 = 30;
/// A longer time has several days in a bar.
const MAX_BARS: usize = 92;
const PARTS_SHOWN: usize = 4;
const MAX_PARTS: usize = 50;

#[derive(Template)]
#[template(path = "spending.html")]
pub struct Spending {
    periods: Vec<Period>,
    budgets: Vec<BudgetBar>,
    chart: Chart,
    breakdowns: Vec<Breakdown>,
    expired: Sums,
}

impl askama::filters::HtmlSafe for Spending {}

struct Period {
    name: &'static str,
    sums: Sums,
    url: String,
    is_chosen: bool,
}

struct BudgetBar {
    name: &'static str,
    share_used: f64,
    text: String,
}

struct Breakdown {
    title: &'static str,
    /// The costliest first.
    parts: Vec<Part>,
}

struct Part {
    group: Group,
    label: String,
    percent: f64,
    url: String,
}

impl Spending {
    pub fn of(
        selection: &Selection<'_>,
        search: &Search,
        reader: &Reader,
        settings: &Settings,
    ) -> Result<Self, Problem> {
        use Grouping::{Agent, Auth, Branch, Day, Hour, Model, Project};
        let today = UnixTime::now().local().date();
        let only_day = search.date("from").filter(|first| *first == search.date("to").unwrap_or(today));
        let usage = selection.usage([
            if only_day.is_some() { Hour } else { Day },
            Project,
            Branch,
            Model,
            Agent,
            Auth,
        ])?;
        let [times, projects, branches, models, agents, sign_ins] = usage.groups;
        let total = &usage.total.sums;
        let breakdowns = [
            Breakdown::new("Project", "project", projects, total, search),
            Breakdown::new("Branch", "branch", branches, total, search),
            Breakdown::new("Model", "model", models, total, search),
            Breakdown::new("Agent", "agent", agents, total, search),
            Breakdown::new("Sign-in", "auth", sign_ins, total, search),
        ];
        let (title, bars, ends) = match only_day {
            Some(day) => hourly_bars(day, &times, search),
            None => daily_bars(today, &times, search),
        };
        let note = format!(
            "{} in all, estimated at list price · {} tokens, {} of the input cached · {}",
            total.cost(),
            format::count(total.tokens()),
            format::percent(total.cached_tokens as f64 / total.input_tokens.max(1) as f64),
            format::plural(total.calls, "call"),
        );
        Ok(Self {
            periods: periods(today, selection, search)?,
            budgets: budgets(today, reader, settings)?,
            chart: Chart { title, note, keys: &[], bars, ends, format: format::dollars },
            breakdowns: breakdowns.into_iter().flatten().collect(),
            expired: usage.expired,
        })
    }

    pub fn has_expired_sums(&self) -> bool {
        self.expired.calls > 0
    }
}

fn periods(today: Date, selection: &Selection<'_>, search: &Search) -> Result<Vec<Period>, Problem> {
    let monday = today.saturating_sub(today.weekday().to_monday_zero_offset().days());
    let first_days = [Some(today), Some(monday), Some(today.first_of_month()), None];
    let sums = selection.sums_since(first_days)?;
    let names = ["Today", "This week", "This month", "All time"];
    let periods = names.into_iter().zip(first_days).zip(sums).map(|((name, first_day), sums)| Period {
        name,
        sums,
        url: search.between(first_day, None).url("/"),
        is_chosen: search.date("from") == first_day && search.date("to").is_none(),
    });
    Ok(periods.collect())
}

fn budgets(today: Date, reader: &Reader, settings: &Settings) -> Result<Vec<BudgetBar>, Problem> {
    let mut bars = Vec::new();
    for budget in settings.budgets(today) {
        let spent = reader.spent_since(budget.first_day)?;
        bars.push(BudgetBar {
            name: budget.name,
            share_used: budget.limit.share_used(spent.dollars(), spent.calls),
            text: budget.limit.describe_use(spent.dollars(), spent.calls),
        });
    }
    Ok(bars)
}

impl Breakdown {
    /// `None` if it would say nothing.
    fn new(
        title: &'static str,
        filter: &str,
        groups: Vec<Group>,
        total: &Sums,
        search: &Search,
    ) -> Option<Self> {
        groups.iter().find(|group| group.name != UNKNOWN)?;
        let parts = groups.into_iter().take(MAX_PARTS).map(|group| Part {
            label: if filter == "project" { format::folder_name(&group.name) } else { &group.name }
                .to_owned(),
            percent: 100.0 * group.sums.dollars() / total.dollars().max(f64::MIN_POSITIVE),
            url: search.with(filter, &group.name).url("/"),
            group,
        });
        Some(Self { title, parts: parts.collect() })
    }

    fn first_parts(&self) -> impl Iterator<Item = &Part> {
        self.parts.iter().take(PARTS_SHOWN)
    }

    fn more_parts(&self) -> &[Part] {
        self.parts.get(PARTS_SHOWN..).unwrap_or_default()
    }
}

type Bars = (&'static str, Vec<Bar>, [String; 2]);

fn hourly_bars(day: Date, hours: &[Group], search: &Search) -> Bars {
    let bars = (0..24).map(|hour| {
        let time = format!("{hour:02}:00");
        let used = hours.iter().find(|group| group.name.ends_with(&time));
        bar(&time, &used.map(|group| group.sums.clone()).unwrap_or_default(), search.url("/"))
    });
    ("Cost per hour", bars.collect(), [format!("{}, 00:00", short_date(day)), "23:00".to_owned()])
}

fn daily_bars(today: Date, days: &[Group], search: &Search) -> Bars {
    let used: BTreeMap<Date, &Sums> =
        days.iter().filter_map(|group| Some((group.name.parse().ok()?, &group.sums))).collect();
    let last = search.date("to").unwrap_or(used.keys().copied().fold(today, Date::max));
    let month_earlier = last.saturating_sub((LEAST_DAYS - 1).days());
    let first = search.date("from").unwrap_or(used.keys().copied().fold(month_earlier, Date::min)).min(last);
    let day_count = first.duration_until(last).as_hours() as usize / 24 + 1;
    let days_in_bar = day_count.div_ceil(MAX_BARS) as i64;

    let mut bars = Vec::new();
    for start in first.series(days_in_bar.days()).take_while(|start| *start <= last) {
        let end = start.saturating_add((days_in_bar - 1).days()).min(last);
        let mut sums = Sums::default();
        used.range(start..=end).for_each(|(_, day)| sums.add(day));
        let name = if start == end {
            short_date(start)
        } else {
            format!("{} to {}", short_date(start), short_date(end))
        };
        bars.push(bar(&name, &sums, search.between(Some(start), Some(end)).url("/")));
    }
    let title = if days_in_bar == 1 { "Cost per day" } else { "Cost over time" };
    let first_label = if first.year() == last.year() {
        short_date(first)
    } else {
        first.strftime("%b %-d, %Y").to_string()
    };
    (title, bars, [first_label, if last == today { "today".to_owned() } else { short_date(last) }])
}

fn bar(name: &str, sums: &Sums, url: String) -> Bar {
    let label = format!("{name}: {}, {} tokens", sums.cost(), format::count(sums.tokens()));
    Bar { whole: sums.dollars(), part: 0.0, class: "", label, url }
}

fn short_date(day: Date) -> String {
    day.strftime("%b %-d").to_string()
}
