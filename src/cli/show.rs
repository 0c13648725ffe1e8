//! `show`: draws a session's tree in the terminal.

use std::path::Path;

use anyhow::Result;

use super::history;
use super::output::{json, say, table};
use crate::config::Config;
use crate::history::{Kind, Node, Tree};
use crate::store::queries::{Filter, Reader, Summary};
use crate::text::{direction, format};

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

impl Show {
    pub async fn run(self, config: Config) -> Result<()> {
        let folder = history::folder(&config).await?;
        let reader = history::open(&folder)?;
        let session = history::find(&reader, &self.id)?;
        let tree = Tree::read(&reader, session)?;
        if self.json {
            return json(&tree);
        }
        draw(&tree);
        say(history::COST_NOTE);
        Ok(())
    }
}

/// Every session in a folder, the oldest first. Only one tree is in memory at a time.
pub fn print_all(folder: &Path, as_json: bool) -> Result<()> {
    let reader = history::open(folder)?;
    let mut sessions = reader.sessions(&Filter::default(), u32::MAX, 0)?;
    sessions.reverse();
    if as_json { print_json_list(&reader, sessions) } else { draw_all(&reader, sessions) }
}

fn print_json_list(reader: &Reader, sessions: Vec<Summary>) -> Result<()> {
    if sessions.is_empty() {
        say("[]");
        return Ok(());
    }
    let mut separator = "[";
    for session in sessions {
        let tree = serde_json::to_string(&Tree::read(reader, session)?)?;
        say(format_args!("{separator}{}", direction::escaped_in_json(&tree)));
        separator = ",";
    }
    say("]");
    Ok(())
}

fn draw_all(reader: &Reader, sessions: Vec<Summary>) -> Result<()> {
    if sessions.is_empty() {
        say("The input holds no agent's session with a turn or a model call.");
        return Ok(());
    }
    for session in sessions {
        draw(&Tree::read(reader, session)?);
    }
    say(history::COST_NOTE);
    Ok(())
}

fn draw(tree: &Tree) {
    let session = &tree.session;
    let id = format::line(&session.id, 64);
    let project = format::line(session.project.as_deref().unwrap_or_default(), 80);
    let branch = session.branch.as_deref().map(|branch| format!(" ({})", format::line(branch, 40)));
    say(format_args!(
        "{id}  {}  {}  {project}{}",
        session.agent,
        session.started_at(),
        branch.unwrap_or_default()
    ));

    let mut rows = Vec::new();
    let mut ancestors: Vec<&Node> = Vec::new();
    for node in &tree.spans {
        ancestors.truncate(node.depth);
        rows.push(row(node, &branches(node, &ancestors)));
        ancestors.push(node);
    }
    table(["", ">", ">", ">", ""], rows);
    say("");
}

/// The lines to the left of a node. `ancestors` starts at the root, which has none.
fn branches(node: &Node, ancestors: &[&Node]) -> String {
    let mut lines = String::new();
    for ancestor in ancestors.iter().skip(1) {
        lines += if ancestor.is_last_child { "   " } else { "│  " };
    }
    if node.depth > 0 {
        lines += if node.is_last_child { "└─ " } else { "├─ " };
    }
    lines
}

fn row(node: &Node, branches: &str) -> [String; 5] {
    let title = format::line(&node.title(), 40);
    let summary = if node.kind == Kind::Session { String::new() } else { format::line(&node.summary, 44) };
    let remarks: Vec<String> = node.mark().map(str::to_owned).into_iter().chain(node.notes()).collect();
    [
        format!("{branches}{title}  {summary}"),
        node.duration(),
        node.tokens().map(format::count).unwrap_or_default(),
        node.cost().unwrap_or_default(),
        format::line(&remarks.join(", "), 50),
    ]
}
