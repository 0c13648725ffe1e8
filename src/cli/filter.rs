//! The flags that choose sessions, for `sessions`, `usage` and `failures`.

use anyhow::Result;

use super::since;
use crate::agents;
use crate::store::queries::Filter;
use crate::time::UnixTime;

#[derive(clap::Args)]
#[command(next_help_heading = "Filters")]
pub struct FilterFlags {
    /// Only since a date (2026-12-01), or in the last hours or days (12h, 7d). Sums count whole days
    #[arg(long, value_name = "WHEN", value_parser = since::parse)]
    since: Option<UnixTime>,
    /// Only up to and including a date, or up to this long ago
    #[arg(long, value_name = "WHEN", value_parser = since::parse_end)]
    until: Option<UnixTime>,
    /// Only sessions with all these words in their prompts, answers, tools or folder
    #[arg(long, value_name = "WORDS")]
    search: Option<String>,
    /// Only sessions with a failed call or tool
    #[arg(long)]
    errors: bool,
    /// Only this folder, by its name or its path
    #[arg(long)]
    project: Option<String>,
    /// Only this branch
    #[arg(long)]
    branch: Option<String>,
    /// Only this model
    #[arg(long)]
    model: Option<String>,
    /// Only this agent, such as gemini-cli
    #[arg(long, value_parser = agent_name)]
    agent: Option<String>,
    /// Only this kind of sign-in, such as oauth-personal
    #[arg(long)]
    auth: Option<String>,
    /// Only sessions that used this tool
    #[arg(long)]
    tool: Option<String>,
}

impl FilterFlags {
    pub fn into_filter(self) -> Filter {
        let Self { since, until, search, errors, project, branch, model, agent, auth, tool } = self;
        Filter { text: search, errors_only: errors, since, until, project, branch, model, agent, auth, tool }
    }

    /// For sums, which are of whole days.
    pub fn into_filter_of_days(self) -> Filter {
        let filter = self.into_filter();
        let since = filter.first_day().map(UnixTime::start_of);
        let until = filter.last_day().map(UnixTime::end_of);
        Filter { since, until, ..filter }
    }
}

fn agent_name(word: &str) -> Result<String> {
    Ok(agents::meant_by(word)?.profile().name.to_owned())
}
