use anyhow::{Context, Result};

use super::client::Client;
use super::output::{json, say, table};
use crate::config::Config;
use crate::config::paths::APP;
use crate::format::{self, plural};
use crate::status::{Lane, State};

/// Show what the daemon has delivered, holds and has dropped
#[derive(clap::Args)]
#[command(after_help = "Example:\n  gemini-otel-interceptor status --json | jq .destinations")]
pub struct Show {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Show {
    pub async fn run(self, config: Config) -> Result<()> {
        let url = config.settings.local_url();
        let down =
            || format!("no daemon answers at {url}; start one with `{APP} service install`, or run `{APP}`");
        let status = Client::new(&config)?.status().await?.with_context(down)?;
        if self.json {
            return json(&status);
        }
        let since = status.started.to_zoned_datetime(jiff::tz::TimeZone::system());
        say(format_args!(
            "{APP} {} at {url}, pid {}, since {}",
            status.version,
            status.pid,
            since.strftime("%F %R")
        ));
        let received: Vec<_> =
            status.received.iter().map(|(signal, records)| format!("{records} {signal}")).collect();
        say(format_args!(
            "{}, backlog {}, received: {}",
            plural(status.open_sessions as u64, "open session"),
            format::bytes(status.backlog_bytes),
            if received.is_empty() { "nothing yet".to_owned() } else { received.join(", ") },
        ));
        status.store_error.iter().for_each(|error| say(format_args!("error: {error}")));
        if status.lanes().next().is_some() {
            say("");
            table(
                ["DESTINATION", "SIGNAL", "STATE", ">DELIVERED", ">WAITING", "DROPPED", "ENDPOINT"],
                status.lanes().map(row),
            );
        }
        for lane in status.lanes().filter(|lane| !matches!(lane.health.state, State::Ok | State::Unsupported))
        {
            lane.health
                .last_error
                .iter()
                .for_each(|error| say(format_args!("{} {}: {}", lane.name, lane.signal, error.message)));
        }
        for (signal, reasons) in &status.not_forwarded {
            reasons.iter().for_each(|(reason, records)| {
                say(format_args!("Not forwarded: {records} {signal} ({reason})"))
            });
        }
        Ok(())
    }
}

fn row(lane: &Lane) -> [String; 7] {
    let dropped = Some(lane.drops()).filter(|drops| !drops.is_empty()).unwrap_or("0".to_owned());
    let [delivered, waiting] = [lane.tally.delivered, lane.tally.waiting].map(|records| records.to_string());
    let endpoint = lane.endpoint.clone().unwrap_or_default();
    [
        lane.name.clone(),
        lane.signal.to_string(),
        lane.health.state.to_string(),
        delivered,
        waiting,
        dropped,
        endpoint,
    ]
}
