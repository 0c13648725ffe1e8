//! `resend`: sends stored traces again.

use std::path::Path;

use anyhow::{Result, ensure};

use super::delivery::Delivery;
use super::output::{json, say};
use super::{history, since};
use crate::config::Config;
use crate::otlp::{Request, Signal, batch};
use crate::pipeline::Rules;
use crate::server::status::Status;
use crate::store::queries::{Filter, Summary};
use crate::store::saved_chats::is_chat;
use crate::text::format::plural;
use crate::time::UnixTime;

const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor resend last
  gemini-otel-interceptor resend --since 7d --to phoenix";

/// Send stored traces again, to a destination that was added or repaired later
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Resend {
    /// A session's id, the start of one, or `last`
    #[arg(required_unless_present = "since", conflicts_with = "since")]
    id: Option<String>,
    /// All sessions since a date (2026-12-01), or of the last hours or days (12h, 7d)
    #[arg(long, value_parser = since::parse)]
    since: Option<UnixTime>,
    /// Only to the destination with this name; forward_base is named `default`
    #[arg(long, value_name = "NAME")]
    to: Option<String>,
    /// With --since, also what was imported from saved chats
    #[arg(long)]
    saved_chats: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Resend {
    pub async fn run(self, config: Config) -> Result<()> {
        let folder = history::folder(&config).await?;
        let sessions = self.choose(&folder)?;
        let delivery = Delivery::open(Rules::new(config)?.into()).await?;
        self.check_destination(&delivery.initial_status)?;
        let sends_chats = self.saved_chats || self.id.is_some();
        let mut spans = 0;
        let mut sent_sessions = 0;
        for session in sessions.iter().rev() {
            let mut chunks = read_chunks(&folder, session)?;
            chunks.retain(|chunk| sends_chats || !is_chat(chunk));
            sent_sessions += u64::from(!chunks.is_empty());
            for body in chunks {
                spans += batch::count(&body);
                delivery.relay(Request { signal: Signal::Traces, body }, self.to.as_deref()).await?;
            }
        }
        let outcome = delivery.finish().await?;
        if self.json {
            return json(&serde_json::json!({"sessions": sent_sessions, "spans": spans, "outcome": outcome}));
        }
        say(format_args!(
            "Found {} in {}. {outcome}",
            plural(spans, "span"),
            plural(sent_sessions, "session")
        ));
        Ok(())
    }

    /// The newest first.
    fn choose(&self, folder: &Path) -> Result<Vec<Summary>> {
        let reader = history::open(folder)?;
        if let Some(id) = &self.id {
            return Ok(vec![history::find(&reader, id)?]);
        }
        let filter = Filter { since: self.since, ..Filter::default() };
        Ok(reader.sessions(&filter, u32::MAX, 0)?)
    }

    fn check_destination(&self, status: &Status) -> Result<()> {
        let trace_lanes =
            status.lanes().filter(|lane| lane.signal == Signal::Traces && lane.endpoint.is_some());
        let names: Vec<_> = trace_lanes.map(|lane| lane.name.as_str()).collect();
        ensure!(!names.is_empty(), "no destination takes traces; set forward_base");
        if let Some(name) = self.to.as_deref() {
            ensure!(names.contains(&name), "--to must be one of: {}", names.join(", "));
        }
        Ok(())
    }
}

/// Opens a reader of its own, because one that stayed open would keep the store's log from being reused.
fn read_chunks(folder: &Path, session: &Summary) -> Result<Vec<Vec<u8>>> {
    let mut chunks = Vec::new();
    history::open(folder)?.chunks(session, |chunk| chunks.push(chunk.to_vec()))?;
    Ok(chunks)
}
