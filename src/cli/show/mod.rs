//! `show`: one session in the terminal.

mod context;
mod transcript;
mod tree;

use std::path::Path;

use anyhow::{Context, Result};

use super::history;
use super::output::{json, say};
use super::table::{NOTABLE, QUIET, STRONG, paint};
use crate::config::Config;
use crate::history::{Section, Tree};
use crate::store::queries::{Filter, Reader, Summary};
use crate::text::{direction, format};
use crate::trace::Prices;

const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor show last
  gemini-otel-interceptor show 58340efb --turn 2 --transcript";

/// Draw one session's tree, or tell what it said and changed, or what filled its context
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Show {
    /// A session's id, the start of one, or `last`
    #[arg(default_value = "last")]
    id: String,
    /// Only the turn with this number
    #[arg(long, value_name = "NUMBER", conflicts_with_all = ["context", "span", "json"])]
    turn: Option<u64>,
    /// Print the prompts, the answers and the edits
    #[arg(long, group = "view")]
    transcript: bool,
    /// List the costliest tool results and the cache misses
    #[arg(long, group = "view")]
    context: bool,
    /// Print the span with this id, or the start of one
    #[arg(long, value_name = "ID", group = "view")]
    span: Option<String>,
    /// Print JSON
    #[arg(long, group = "view")]
    json: bool,
}

impl Show {
    pub async fn run(self, config: Config) -> Result<()> {
        let reader = history::open(&history::folder(&config).await?)?;
        let session = history::find(&reader, &self.id)?;
        let tree = Tree::read(&reader, session, &history::prices(&config)?)?;
        if self.json {
            return json(&tree);
        }
        if let Some(id) = &self.span {
            let span = tree.find(id).and_then(|place| tree.spans.get(place));
            transcript::print_span(
                span.with_context(|| format!("the session has no one span whose id starts with {id:?}"))?,
            );
            return Ok(());
        }
        let turns = self.turn.map(|number| turns_numbered(&tree, number)).transpose()?;
        print_heading(&tree);
        if self.transcript {
            transcript::print(&tree, &turns.unwrap_or_else(|| tree.sections()));
            return Ok(());
        }
        match turns {
            _ if self.context => context::print(&tree),
            Some(turns) => tree::draw(&tree, turns.into_iter().flat_map(Section::nodes)),
            None => tree::draw(&tree, &tree.spans),
        }
        say(history::COST_NOTE);
        Ok(())
    }
}

fn turns_numbered(tree: &Tree, number: u64) -> Result<Vec<Section<'_>>> {
    let mut sections = tree.sections();
    sections.retain(|section| section.turn.is_some_and(|turn| turn.turn_number() == number));
    anyhow::ensure!(
        !sections.is_empty(),
        "the session has no turn {number}; its last is {}",
        tree.session.turns
    );
    Ok(sections)
}

fn print_heading(tree: &Tree) {
    let session = &tree.session;
    let id = paint(&format::line(&session.id, 64), STRONG);
    let project = format::line(session.project.as_deref().unwrap_or_default(), 80);
    let branch = session.branch.as_deref().map(|branch| format!(" ({})", format::line(branch, 40)));
    say(format_args!(
        "{id}  {}  {}  {project}{}",
        session.agent,
        session.started_at(),
        branch.unwrap_or_default()
    ));
    for finding in &tree.findings {
        let span = paint(&format!("(span {})", format::short_id(&finding.span_id)), QUIET);
        say(format_args!("{} {} {span}", paint("•", NOTABLE), format::line(&finding.text, 160)));
    }
    if tree.has_inferred_times() {
        say("A time marked ~ is inferred.");
    }
}

/// Every session in a folder, the oldest first. Only one tree is in memory at a time.
pub fn print_all(folder: &Path, prices: &Prices, as_json: bool) -> Result<()> {
    let reader = history::open(folder)?;
    let mut sessions = reader.sessions(&Filter::default(), u32::MAX, 0)?;
    sessions.reverse();
    if as_json { print_json_list(&reader, sessions, prices) } else { draw_all(&reader, sessions, prices) }
}

fn print_json_list(reader: &Reader, sessions: Vec<Summary>, prices: &Prices) -> Result<()> {
    if sessions.is_empty() {
        say("[]");
        return Ok(());
    }
    let mut separator = "[";
    for session in sessions {
        let tree = serde_json::to_string(&Tree::read(reader, session, prices)?)?;
        say(format_args!("{separator}{}", direction::escaped_in_json(&tree)));
        separator = ",";
    }
    say("]");
    Ok(())
}

fn draw_all(reader: &Reader, sessions: Vec<Summary>, prices: &Prices) -> Result<()> {
    if sessions.is_empty() {
        say("The input holds no agent's session with a turn or a model call.");
        return Ok(());
    }
    for session in sessions {
        let tree = Tree::read(reader, session, prices)?;
        print_heading(&tree);
        tree::draw(&tree, &tree.spans);
    }
    say(history::COST_NOTE);
    Ok(())
}
