//! `usage`: sums of tokens and cost, or of tool calls.

use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;

use super::filter::FilterFlags;
use super::history;
use super::output::{json, say};
use super::table::{BAD, GOOD, STRONG, csv_text, number, paint, styled, table, text};
use crate::config::Config;
use crate::history::{Group, Grouping, Selection};
use crate::store::queries::{Reader, Sums};
use crate::text::format;
use crate::time::UnixTime;

const NAME_WIDTH: usize = 80;
const BAR_WIDTH: usize = 20;
const CSV_HEADINGS: &str =
    "calls,errors,seconds,input_tokens,cached_tokens,output_tokens,cost_usd,unpriced_calls";

/// Sum up tokens and their estimated cost at list price
#[derive(clap::Args)]
#[command(after_help = "Example:\n  gemini-otel-interceptor usage --by project --since 7d")]
pub struct Usage {
    /// What to group by
    #[arg(long, default_value = "day")]
    by: Grouping,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print CSV, with whole numbers and no total
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    filter: FilterFlags,
}

impl Usage {
    pub async fn run(self, config: Config) -> Result<()> {
        let reader = Reader::open(&history::folder(&config).await?)?;
        let filter = self.filter.into_filter_of_days();
        let usage =
            reader.as_ref().map(|reader| Selection::of(reader, filter)?.usage([self.by])).transpose()?;
        let ([groups], total) = usage.map(|usage| (usage.groups, usage.total)).unwrap_or_default();
        let heading =
            self.by.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default();
        if self.json {
            return json(&groups);
        }
        if self.csv {
            say(format_args!("{heading},{CSV_HEADINGS}"));
            groups.iter().map(csv_row).for_each(say);
            return Ok(());
        }
        if groups.is_empty() {
            say("No calls found.");
        } else if self.by == Grouping::Tool {
            print_tools(&groups, &total);
        } else {
            print_tokens(&heading.to_uppercase(), &groups, &total);
        }
        reader.map_or(Ok(()), |reader| print_budgets(&reader, &config))
    }
}

fn print_tokens(heading: &str, groups: &[Group], total: &Group) {
    let columns = [
        text(heading),
        number("CALLS"),
        number("INPUT"),
        number("CACHED").optional(),
        number("OUTPUT"),
        number("COST"),
    ];
    let rows = groups.iter().map(|group| token_row(group).map(Into::into));
    table(columns, rows.chain([token_row(total).map(|sum| styled(sum, STRONG))]));
    say(history::COST_NOTE);
}

fn print_tools(tools: &[Group], total: &Group) {
    let rows = tools.iter().map(|tool| tool_row(tool).map(Into::into));
    let columns = [text("TOOL"), number("CALLS"), number("ERRORS"), number("TIME")];
    table(columns, rows.chain([tool_row(total).map(|sum| styled(sum, STRONG))]));
}

fn print_budgets(reader: &Reader, config: &Config) -> Result<()> {
    for budget in config.settings.budgets(UnixTime::now().local().date()) {
        let spent = reader.spent_since(budget.first_day)?;
        let used = budget.limit.share_used(spent.dollars(), spent.calls);
        let filled = (used.min(1.0) * BAR_WIDTH as f64).round() as usize;
        let bar =
            paint(&"█".repeat(filled), if used > 1.0 { BAD } else { GOOD }) + &"░".repeat(BAR_WIDTH - filled);
        say(format_args!(
            "{:14}  {bar}  {}",
            budget.name,
            budget.limit.describe_use(spent.dollars(), spent.calls)
        ));
    }
    Ok(())
}

fn token_row(group: &Group) -> [String; 6] {
    [
        format::line(&group.name, NAME_WIDTH),
        group.sums.calls.to_string(),
        format::count(group.sums.input_tokens),
        format::count(group.sums.cached_tokens),
        format::count(group.sums.output_tokens),
        group.sums.cost(),
    ]
}

fn tool_row(tool: &Group) -> [String; 4] {
    let time = Duration::try_from_secs_f64(tool.seconds).unwrap_or_default();
    [
        format::line(&tool.name, NAME_WIDTH),
        tool.sums.calls.to_string(),
        tool.errors.to_string(),
        format::duration(time),
    ]
}

fn csv_row(group: &Group) -> String {
    let Group { name, errors, seconds, sums } = group;
    let Sums { calls, input_tokens, cached_tokens, output_tokens, unpriced_calls, .. } = sums;
    let cost = sums.cost_usd.map(|cost| format!("{cost:.6}")).unwrap_or_default();
    format!(
        "{},{calls},{errors},{seconds:.3},{input_tokens},{cached_tokens},{output_tokens},{cost},{unpriced_calls}",
        csv_text(name)
    )
}
