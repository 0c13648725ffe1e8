//! `usage`: sums of tokens and cost, or of tool calls.

use std::time::Duration;

use anyhow::Result;

use super::output::{json, say, table};
use super::{history, since};
use crate::config::Config;
use crate::store::queries::{Grouping, Reader, UsageRow};
use crate::text::format;
use crate::time::UnixTime;

const NAME_WIDTH: usize = 80;

/// Sum up tokens and their estimated cost at list price
#[derive(clap::Args)]
#[command(after_help = "Example:\n  gemini-otel-interceptor usage --by project --since 7d")]
pub struct Usage {
    /// What to group by
    #[arg(long, default_value = "day")]
    by: Grouping,
    /// Count whole days, starting at a date (2026-12-01) or this long ago (7d)
    #[arg(long, value_parser = since::parse)]
    since: Option<UnixTime>,
    /// Only the sessions of this agent, such as gemini-cli
    #[arg(long, value_parser = history::agent_name)]
    agent: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Usage {
    pub async fn run(self, config: Config) -> Result<()> {
        let folder = history::folder(&config).await?;
        let first_day = self.since.map(|since| since.local().date());
        let groups = match Reader::open(&folder)? {
            Some(reader) => reader.usage(self.by, first_day, self.agent.as_deref())?,
            None => Vec::new(),
        };
        if self.json {
            return json(&groups);
        }
        match self.by {
            Grouping::Day => print_tokens("DAY", &groups),
            Grouping::Model => print_tokens("MODEL", &groups),
            Grouping::Project => print_tokens("PROJECT", &groups),
            Grouping::Auth => print_tokens("AUTH", &groups),
            Grouping::Agent => print_tokens("AGENT", &groups),
            Grouping::Tool => table(["TOOL", ">CALLS", ">ERRORS", ">TIME"], groups.iter().map(tool_row)),
        }
        Ok(())
    }
}

fn print_tokens(heading: &str, groups: &[UsageRow]) {
    table([heading, ">CALLS", ">INPUT", ">CACHED", ">OUTPUT", ">COST"], groups.iter().map(token_row));
    say(history::COST_NOTE);
}

fn token_row(group: &UsageRow) -> [String; 6] {
    [
        format::line(&group.name, NAME_WIDTH),
        group.sums.calls.to_string(),
        format::count(group.sums.input_tokens),
        format::count(group.sums.cached_tokens),
        format::count(group.sums.output_tokens),
        group.sums.cost(),
    ]
}

fn tool_row(tool: &UsageRow) -> [String; 4] {
    let time = Duration::try_from_secs_f64(tool.seconds).unwrap_or_default();
    [
        format::line(&tool.name, NAME_WIDTH),
        tool.sums.calls.to_string(),
        tool.errors.to_string(),
        format::duration(time),
    ]
}
