//! `export`: writes stored sessions as OTLP JSON Lines, which `import` reads back.

use std::path::Path;

use anyhow::{Result, ensure};

use super::output::say;
use super::{history, since};
use crate::agents::Tracker;
use crate::config::Config;
use crate::import::exported::Heading;
use crate::otlp::{self, Signal, batch};
use crate::store::queries::{Filter, Summary};
use crate::text::direction;
use crate::time::UnixTime;
use crate::trace::{EndReason, Style};

const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor export last > session.jsonl
  gemini-otel-interceptor export --since 7d | gzip > week.jsonl.gz";

/// Write stored sessions as OTLP JSON Lines, which `import` reads back
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Export {
    /// A session's id, the start of one, or `last`
    #[arg(required_unless_present = "since", conflicts_with = "since")]
    id: Option<String>,
    /// All sessions since a date (2026-12-01), or of the last hours or days (12h, 7d)
    #[arg(long, value_parser = since::parse)]
    since: Option<UnixTime>,
}

impl Export {
    pub async fn run(self, config: Config) -> Result<()> {
        let folder = history::folder(&config).await?;
        for id in self.choose(&folder)?.iter().rev() {
            let requests = read_session(&folder, id, config.settings.span_style)?;
            ensure!(self.id.is_none() || !requests.is_empty(), "the spans of that session have expired");
            for request in requests {
                let line = otlp::to_json(Signal::Traces, &request)?;
                say(direction::escaped_in_json(&String::from_utf8_lossy(&line)));
            }
        }
        Ok(())
    }

    /// Their ids, the newest first.
    fn choose(&self, folder: &Path) -> Result<Vec<String>> {
        let reader = history::open(folder)?;
        if let Some(id) = &self.id {
            return Ok(vec![history::find(&reader, id)?.id]);
        }
        let filter = Filter { since: self.since, ..Filter::default() };
        Ok(reader.sessions(&filter, u32::MAX, 0)?.into_iter().map(|session| session.id).collect())
    }
}

/// Opens a reader of its own, because one that stayed open would keep the store's log from being reused.
fn read_session(folder: &Path, id: &str, style: Style) -> Result<Vec<Vec<u8>>> {
    let reader = history::open(folder)?;
    let mut requests = Vec::new();
    let Some(session) = reader.find(id)?.into_iter().find(|session| session.id == id) else {
        return Ok(requests);
    };
    let mut heading = heading_of(&session);
    reader.chunks(&session, |chunk| requests.push(heading.put_on(chunk)))?;
    if let Some(tracker) = reader.state(id)? {
        heading.is_cut_off = true;
        heading.ended = heading.ended.max(tracker.session.clock.latest);
        requests.push(heading.put_on(&open_spans(tracker, style)));
    }
    requests.retain(|request| batch::count(request) > 0);
    Ok(requests)
}

fn heading_of(session: &Summary) -> Heading {
    Heading {
        id: session.id.clone(),
        agent: session.agent.clone(),
        started: session.started.into(),
        ended: session.ended.into(),
        turns: session.turns,
        project: session.project.clone(),
        branch: session.branch.clone(),
        prompt: session.first_prompt.clone(),
        is_cut_off: false,
    }
}

/// They end as at the end of an imported file, so that a later export replaces them.
fn open_spans(mut tracker: Tracker, style: Style) -> Vec<u8> {
    tracker.end(EndReason::Imported);
    let encoder = tracker.encoder(style);
    let spans: Vec<Vec<u8>> = tracker.session.tree.finished.iter().map(|span| encoder.encode(span)).collect();
    batch::build(&tracker.sender.resource, &batch::own_scope(), spans.iter().map(Vec::as_slice))
}
