//! `import`: turns recorded telemetry, exports and saved chats into traces.

mod importer;
mod inputs;

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::delivery::Delivery;
use super::output::{json, say};
use super::show;
use crate::agents;
use crate::config::Config;
use crate::pipeline::Rules;
use crate::text::format::plural;
use importer::{Counts, Importer};
use inputs::Inputs;

const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor import --example
  gemini-otel-interceptor import ~/.gemini
  gemini-otel-interceptor import --print ~/.gemini/telemetry.log
  cat collector/*.jsonl.gz | gemini-otel-interceptor import -";

/// Turn saved chats, recorded telemetry or an export into traces, at their original times
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Import {
    /// A folder, a saved chat, Gemini's telemetry.outfile or OTLP JSON Lines, gzipped or not; - is standard input
    #[arg(required_unless_present = "example")]
    files: Vec<PathBuf>,
    /// Import the built-in recorded session, as if it had just ended
    #[arg(long)]
    example: bool,
    /// Send saved chats to the destinations too, and not only to the history
    #[arg(long, conflicts_with = "print")]
    forward: bool,
    /// Draw the trees in the terminal, without sending or storing anything
    #[arg(long)]
    print: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Import {
    pub async fn run(self, mut config: Config) -> Result<()> {
        if self.print {
            // The trees are read back from a temporary store, which must keep them all.
            config.settings.forward_base.0 = None;
            config.settings.history_days = 1;
            config.settings.history_max_mb = NonZeroU64::MAX;
            // Nothing is sent, so there is no reason to leave an agent out.
            config.settings.agents = agents::names().into_iter().map(str::to_owned).collect();
        }
        let inputs = Inputs::find(&self.files, self.example)?;
        ensure!(
            inputs.chats.is_empty() || self.forward || config.settings.history_days > 0,
            "history_days is 0, so saved chats would go nowhere; raise it, or add --forward"
        );
        let rules = Arc::new(Rules::new(config)?);
        let delivery = if self.print {
            Delivery::temporary(rules.clone())?
        } else {
            Delivery::open(rules.clone()).await?
        };
        ensure!(
            inputs.chats.is_empty() || self.forward || self.print || delivery.temporary_folder().is_none(),
            "a daemon with other settings is using the data folder, so saved chats would not be stored; \
             run this with that daemon's settings"
        );
        let counts = Importer::new(&rules, &delivery, self.forward, inputs.bytes).run(inputs).await?;

        if self.print
            && let Some(folder) = delivery.temporary_folder()
        {
            return show::print_all(folder, &rules.prices, self.json);
        }
        let outcome = delivery.finish().await?;
        if self.json {
            let Counts { records, chats } = counts;
            return json(&serde_json::json!({"records": records, "chats": chats, "outcome": outcome}));
        }
        say(self.report(counts, &outcome));
        Ok(())
    }

    fn report(&self, Counts { records, chats }: Counts, outcome: &str) -> String {
        let read = match (records, chats) {
            (_, 0) => return format!("Read {}. {outcome}", plural(records, "record")),
            (0, _) => plural(chats, "saved chat"),
            _ => format!("{} and {}", plural(records, "record"), plural(chats, "saved chat")),
        };
        let chats_stay = "Saved chats are in the history; --forward sends them to a destination too.";
        match (self.forward, records) {
            (true, _) => format!("Read {read}. {outcome}"),
            (false, 0) => format!("Read {read}. {chats_stay}"),
            (false, _) => format!("Read {read}. {outcome} {chats_stay}"),
        }
    }
}
