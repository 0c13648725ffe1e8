//! `sessions`: lists the stored sessions.

use anyhow::Result;

use super::output::{json, say, table};
use super::{history, since};
use crate::config::Config;
use crate::store::queries::{Filter, Reader, Summary};
use crate::text::format;
use crate::time::UnixTime;

const HEADINGS: [&str; 10] = [
    "ID",
    "LAST ACTIVE",
    "AGENT",
    "PROJECT",
    ">TURNS",
    ">TIME",
    ">TOKENS",
    ">COST",
    ">ERRORS",
    "FIRST PROMPT",
];

/// List the stored sessions, newest first
#[derive(clap::Args)]
#[command(after_help = "Example:\n  gemini-otel-interceptor sessions --errors --since 7d")]
pub struct Sessions {
    /// Only those with this text in a prompt, answer, tool or folder
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// Only those with a failed call or tool
    #[arg(long)]
    errors: bool,
    /// Only those that called this model
    #[arg(long)]
    model: Option<String>,
    /// Only those of this agent, such as gemini-cli
    #[arg(long, value_parser = history::agent_name)]
    agent: Option<String>,
    /// Only those since a date (2026-12-01), or of the last hours or days (12h, 7d)
    #[arg(long, value_parser = since::parse)]
    since: Option<UnixTime>,
    /// List at most this many
    #[arg(long, default_value_t = 20)]
    limit: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Sessions {
    pub async fn run(self, config: Config) -> Result<()> {
        let folder = history::folder(&config).await?;
        let filter = Filter {
            text: self.search,
            errors_only: self.errors,
            model: self.model,
            agent: self.agent,
            since: self.since,
            until: None,
        };
        let sessions = match Reader::open(&folder)? {
            Some(reader) => reader.sessions(&filter, self.limit, 0)?,
            None => Vec::new(),
        };
        if self.json {
            return json(&sessions);
        }
        table(HEADINGS, sessions.iter().map(row));
        say(if sessions.is_empty() { "No sessions found." } else { history::COST_NOTE });
        Ok(())
    }
}

fn row(session: &Summary) -> [String; 10] {
    let live_mark = if session.live { " live" } else { "" };
    [
        format::short_id(&session.id) + live_mark,
        session.last_active(),
        session.agent.clone(),
        format::line(session.project_name(), 24),
        session.turns.to_string(),
        session.duration(),
        format::count(session.sums.tokens()),
        session.sums.cost(),
        session.errors.to_string(),
        format::line(session.first_prompt.as_deref().unwrap_or_default(), 50),
    ]
}
