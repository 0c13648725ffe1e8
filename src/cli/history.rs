//! `sessions`, `show` and `usage`: the history in a terminal.

use std::path::Path;
use std::str::FromStr;

use anyhow::{Context, Result, bail};
use jiff::tz::TimeZone;

use super::output::{json, say, table};
use crate::history::{Kind, Node, Tree};
use crate::store::queries::{Filter, Grouping, Reader, Summary, UsageRow};
use crate::text::direction;
use crate::text::format::{self, line};
use crate::time;
use crate::time::Nanos;

const ESTIMATE: &str = "Costs are estimates at list price. One that ends in + lacks a call.";

/// A date, or a length of time before now.
#[derive(Clone, Copy)]
pub struct Since(pub Nanos);

impl FromStr for Since {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let ago = || jiff::ZonedDateTime::now().checked_sub(text.parse::<jiff::Span>().ok()?.abs()).ok();
        let local = || text.parse::<jiff::civil::DateTime>().ok()?.to_zoned_datetime(TimeZone::system()).ok();
        let time = text.parse().ok().or_else(|| Some(local().or_else(ago)?.timestamp()));
        time.map(|time| Self(time::since_epoch(time)))
            .ok_or("expected a date such as 2026-12-01, or a time such as 12h or 7d")
    }
}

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
    /// Since a date such as 2026-12-01, or within a time such as 12h or 7d
    #[arg(long)]
    since: Option<Since>,
    /// The most to list
    #[arg(long, default_value_t = 20)]
    limit: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Draw one session's tree
#[derive(clap::Args)]
#[command(after_help = "Example:\n  gemini-otel-interceptor show last")]
pub struct Show {
    /// A session's id, the start of one, or `last`
    #[arg(default_value = "last")]
    id: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Sum up tokens and their estimated cost at list price
#[derive(clap::Args)]
#[command(after_help = "Example:\n  gemini-otel-interceptor usage --by project --since 7d")]
pub struct Usage {
    /// What to group by
    #[arg(long, default_value = "day")]
    by: Grouping,
    /// From the day of a date such as 2026-12-01, or of a time ago such as 7d
    #[arg(long)]
    since: Option<Since>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn open(folder: &Path) -> Result<Reader> {
    let empty = || {
        format!(
            "{} holds no history yet; run Gemini, or `gemini-otel-interceptor import --example`",
            folder.display()
        )
    };
    Reader::open(folder)?.with_context(empty)
}

pub fn find(reader: &Reader, id: &str) -> Result<Summary> {
    let mut found =
        if id == "last" { reader.sessions(&Filter::default(), 1, 0)? } else { reader.find(id)? };
    match (found.pop(), found.is_empty()) {
        (Some(session), true) => Ok(session),
        (Some(_), false) => bail!("more than one session starts with {id:?}; give more of its id"),
        (None, _) => bail!("no stored session is {id:?}; list them with `gemini-otel-interceptor sessions`"),
    }
}

impl Sessions {
    pub fn run(self, folder: &Path) -> Result<()> {
        let filter = Filter {
            text: self.search,
            errors_only: self.errors,
            model: self.model,
            since: self.since.map(|since| since.0),
            until: None,
        };
        let sessions = Reader::open(folder)?
            .map(|reader| reader.sessions(&filter, self.limit, 0))
            .transpose()?
            .unwrap_or_default();
        if self.json {
            return json(&sessions);
        }
        let row = |session: &Summary| {
            [
                format::short_id(&session.id) + if session.live { " live" } else { "" },
                session.last_active(),
                line(session.project_name(), 24),
                session.turns.to_string(),
                session.duration(),
                format::count(session.sums.tokens()),
                session.sums.cost(),
                session.errors.to_string(),
                line(session.first_prompt.as_deref().unwrap_or_default(), 50),
            ]
        };
        table(
            [
                "ID",
                "LAST ACTIVE",
                "PROJECT",
                ">TURNS",
                ">TIME",
                ">TOKENS",
                ">COST",
                ">ERRORS",
                "FIRST PROMPT",
            ],
            sessions.iter().map(row),
        );
        say(if sessions.is_empty() { "No session is found." } else { ESTIMATE });
        Ok(())
    }
}

impl Usage {
    pub fn run(self, folder: &Path) -> Result<()> {
        let since = self.since.map(|since| time::local(since.0).date());
        let rows =
            Reader::open(folder)?.map(|reader| reader.usage(self.by, since)).transpose()?.unwrap_or_default();
        if self.json {
            return json(&rows);
        }
        let name = |row: &UsageRow| line(&row.name, 80);
        if self.by == Grouping::Tool {
            let row = |row: &UsageRow| {
                [
                    name(row),
                    row.sums.calls.to_string(),
                    row.errors.to_string(),
                    format::duration((row.seconds * 1e9) as Nanos),
                ]
            };
            table(["TOOL", ">CALLS", ">ERRORS", ">TIME"], rows.iter().map(row));
            return Ok(());
        }
        let row = |row: &UsageRow| {
            let [input, cached, output] =
                [row.sums.input_tokens, row.sums.cached_tokens, row.sums.output_tokens].map(format::count);
            [name(row), row.sums.calls.to_string(), input, cached, output, row.sums.cost()]
        };
        table(
            [&format!("{:?}", self.by).to_uppercase(), ">CALLS", ">INPUT", ">CACHED", ">OUTPUT", ">COST"],
            rows.iter().map(row),
        );
        say(ESTIMATE);
        Ok(())
    }
}

impl Show {
    pub fn run(self, folder: &Path) -> Result<()> {
        let reader = open(folder)?;
        let tree = Tree::read(&reader, find(&reader, &self.id)?)?;
        if self.json {
            return json(&tree);
        }
        draw(&tree);
        say(ESTIMATE);
        Ok(())
    }
}

/// The oldest first, and one at a time.
pub fn print_all(folder: &Path, as_json: bool) -> Result<()> {
    let reader = open(folder)?;
    let sessions = reader.sessions(&Filter::default(), u32::MAX, 0)?;
    let closing = match (as_json, sessions.is_empty()) {
        (true, true) => "[]",
        (true, false) => "]",
        (false, true) => "It holds no Gemini session with a turn or a model call.",
        (false, false) => ESTIMATE,
    };
    for (index, session) in sessions.into_iter().rev().enumerate() {
        let tree = Tree::read(&reader, session)?;
        if as_json {
            let lead = if index == 0 { "[" } else { "," };
            say(format_args!("{lead}{}", direction::escaped_in_json(&serde_json::to_string(&tree)?)));
        } else {
            draw(&tree);
        }
    }
    say(closing);
    Ok(())
}

fn draw(Tree { session, spans }: &Tree) {
    say(format_args!(
        "{}  {}  {}",
        line(&session.id, 64),
        session.started_at(),
        line(session.project.as_deref().unwrap_or_default(), 80)
    ));
    let mut has_more: Vec<bool> = Vec::new();
    let row = |node: &Node| {
        has_more.truncate(node.depth);
        let trunk: String = has_more.iter().skip(1).map(|&more| if more { "│  " } else { "   " }).collect();
        has_more.push(!node.is_last_child);
        let branch = if node.depth == 0 {
            ""
        } else if node.is_last_child {
            "└─ "
        } else {
            "├─ "
        };
        let text = if node.kind == Kind::Session { "" } else { &node.summary };
        let title = format!("{trunk}{branch}{}  {}", line(&node.title(), 40), line(text, 44));
        let tokens = node.tokens().map(format::count).unwrap_or_default();
        [
            title,
            node.duration(),
            tokens,
            node.cost().unwrap_or_default(),
            line(node.mark().unwrap_or_default(), 30),
        ]
    };
    table(["", ">", ">", ">", ""], spans.iter().map(row));
    say("");
}
