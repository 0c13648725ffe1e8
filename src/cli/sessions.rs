//! `sessions`: lists the stored sessions.

use anyhow::Result;

use super::filter::FilterFlags;
use super::history;
use super::output::{json, say};
use super::table::{BAD, Cell, Column, GOOD, QUIET, number, styled, table, text};
use crate::config::Config;
use crate::history::{Listed, Order, Selection};
use crate::store::queries::Reader;
use crate::text::format;

const COLUMNS: [Column<'_>; 10] = [
    text("ID"),
    text("LAST ACTIVE"),
    text("AGENT").optional(),
    number("TURNS").optional(),
    text("PROJECT").optional(),
    number("TIME").optional(),
    number("TOKENS").optional(),
    number("COST"),
    number("ERRORS").optional(),
    text("FIRST PROMPT"),
];

/// List the stored sessions
#[derive(clap::Args)]
#[command(after_help = "Example:\n  gemini-otel-interceptor sessions --sort cost --since 7d")]
pub struct Sessions {
    /// What comes first
    #[arg(long, default_value = "recent")]
    sort: Order,
    /// List at most this many
    #[arg(long, default_value_t = 20)]
    limit: usize,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: FilterFlags,
}

impl Sessions {
    pub async fn run(self, config: Config) -> Result<()> {
        let folder = history::folder(&config).await?;
        let sessions = match Reader::open(&folder)? {
            Some(reader) => {
                Selection::of(&reader, self.filter.into_filter())?.list(self.sort, 0, self.limit)?
            }
            None => Vec::new(),
        };
        if self.json {
            return json(&sessions);
        }
        table(COLUMNS, sessions.iter().flat_map(|listed| [row(listed), hit_row(listed)]));
        say(if sessions.is_empty() { "No sessions found." } else { history::COST_NOTE });
        if sessions.iter().any(|listed| listed.matching.is_some()) {
            say("Tokens and costs count only the calls that pass the filters.");
        }
        Ok(())
    }
}

fn row(listed: &Listed) -> [Cell; 10] {
    let session = &listed.session;
    let id = format::short_id(&session.id);
    let origin = session.origin_mark().map(|mark| format!("({mark}) ")).unwrap_or_default();
    [
        if session.live { styled(id + " live", GOOD) } else { id.into() },
        session.last_active().into(),
        session.agent.clone().into(),
        session.turns.to_string().into(),
        format::line(session.project_name(), 24).into(),
        session.duration().into(),
        format::count(listed.sums().tokens()).into(),
        listed.sums().cost().into(),
        styled(session.errors.to_string(), if session.errors > 0 { BAD } else { QUIET }),
        format::line(&(origin + session.first_prompt.as_deref().unwrap_or_default()), 80).into(),
    ]
}

/// Under a session that a search has found: the span, for `show --span`, and its words.
fn hit_row(listed: &Listed) -> [Cell; 10] {
    let mut cells: [Cell; 10] = std::array::from_fn(|_| Cell::from(String::new()));
    if let Some(hit) = &listed.hit {
        let [_, span, .., words] = &mut cells;
        *span = styled(format!("span {}", format::short_id(&hit.span_id)), QUIET);
        *words = styled(&hit.excerpt, QUIET);
    }
    cells
}
