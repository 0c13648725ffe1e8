use anyhow::{Context, Result};

use super::client::Client;
use super::output::{complain, json, say, table};
use crate::config::Config;
use crate::config::paths::APP;
use crate::server::status::{HOW_TO_STOP_PILING_UP, Lane, State, Status};
use crate::text::format::{self, plural};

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
        let client = Client::new(&config)?;
        if let Err(problem) = client.ensure_own() {
            complain(format_args!("warning: {problem}"));
        }
        let status = client.status_of_any_owner().await?.with_context(down)?;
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
        say_what_came(&status);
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
        if let Some(warning) = status.piling_up() {
            say(format_args!("\nwarning: {warning}\n    fix: {HOW_TO_STOP_PILING_UP}"));
        }
        Ok(())
    }
}

fn say_what_came(status: &Status) {
    match status.agent_last_heard {
        Some(at) => say(format_args!("An agent was last heard at {}.", format::minute(at))),
        None if status.tells_of_agents() => say("No agent has been heard since the daemon started."),
        None => {}
    }
    if status.repeated_events > 0 {
        say(format_args!("{} came again, and counted once.", plural(status.repeated_events, "event")));
    }
    if let Some(refusals) = &status.access_refusals {
        say(refusals);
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
