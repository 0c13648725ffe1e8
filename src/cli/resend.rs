use anyhow::{Result, ensure};

use super::client::history_folder;
use super::delivery::Delivery;
use super::history::{self, Since};
use super::output::{json, say};
use crate::config::Config;
use crate::otlp::{Request, Signal, batch};
use crate::pipeline::Rules;
use crate::store::queries::Filter;
use crate::text::format::plural;

const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor resend last
  gemini-otel-interceptor resend --since 7d --to phoenix";

/// Send stored traces again, to a destination that was added or mended later
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Resend {
    /// A session's id, the start of one, or `last`
    #[arg(required_unless_present = "since", conflicts_with = "since")]
    id: Option<String>,
    /// All sessions since a date such as 2026-12-01, or within a time such as 12h or 7d
    #[arg(long)]
    since: Option<Since>,
    /// Only to the destination with this name; that of forward_base is `default`
    #[arg(long, value_name = "NAME")]
    to: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Resend {
    pub async fn run(self, config: Config) -> Result<()> {
        let folder = history_folder(&config).await?;
        let sessions = match (&self.id, history::open(&folder)?) {
            (Some(id), reader) => vec![history::find(&reader, id)?],
            (None, reader) => reader.sessions(
                &Filter { since: self.since.map(|since| since.0), ..Filter::default() },
                u32::MAX,
                0,
            )?,
        };
        let delivery = Delivery::open(Rules::new(config)?).await?;
        let takers =
            delivery.before.lanes().filter(|lane| lane.signal == Signal::Traces && lane.endpoint.is_some());
        let names: Vec<_> = takers.map(|lane| &*lane.name).collect();
        ensure!(!names.is_empty(), "no destination takes traces; set forward_base");
        ensure!(
            self.to.as_deref().is_none_or(|to| names.contains(&to)),
            "--to must be one of: {}",
            names.join(", ")
        );
        let mut spans = 0;
        for session in sessions.iter().rev() {
            // A reader that stayed open would keep the store's log from being reused.
            let mut chunks = Vec::new();
            history::open(&folder)?.chunks(session, |chunk| chunks.push(chunk.to_vec()))?;
            for body in chunks {
                spans += batch::count(&body);
                delivery.relay(Request { signal: Signal::Traces, body }, self.to.as_deref()).await?;
            }
        }
        let outcome = delivery.finish().await?;
        if self.json {
            return json(
                &serde_json::json!({"sessions": sessions.len(), "spans": spans, "outcome": outcome}),
            );
        }
        say(format_args!(
            "Found {} of {}. {outcome}",
            plural(spans, "span"),
            plural(sessions.len() as u64, "session")
        ));
        Ok(())
    }
}
