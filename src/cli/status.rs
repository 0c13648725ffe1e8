//! `status`: what the running daemon has received, delivered and dropped.

use anyhow::{Context, Result};

use super::client::Client;
use super::output::{complain, json, say};
use super::table::{number, table, text};
use crate::config::Config;
use crate::config::paths::APP;
use crate::server::status::{HOW_TO_STOP_PILING_UP, Lane, State, Status};
use crate::text::format::{self, plural};

/// Show what the daemon has delivered, what waits to be sent, and what was dropped
#[derive(clap::Args)]
#[command(after_help = "Example:\n  gemini-otel-interceptor status --json | jq .destinations")]
pub struct ShowStatus {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl ShowStatus {
    pub async fn run(self, config: Config) -> Result<()> {
        let url = config.settings.local_url();
        let client = Client::new(&config)?;
        if let Err(problem) = client.ensure_own() {
            complain(format_args!("warning: {problem}"));
        }
        let status = client.status_of_any_owner().await?.with_context(|| {
            format!("no daemon answers at {url}; start one with `{APP} service install`, or run `{APP}`")
        })?;
        if self.json {
            return json(&status);
        }
        print_overview(&status, &url);
        print_incoming(&status);
        if let Some(error) = &status.store_error {
            say(format_args!("error: {error}"));
        }
        print_outgoing(&status);
        if let Some(warning) = status.piling_up() {
            say(format_args!("\nwarning: {warning}\n    fix: {HOW_TO_STOP_PILING_UP}"));
        }
        Ok(())
    }
}

fn print_overview(status: &Status, url: &str) {
    let started = format::minute(status.started);
    say(format_args!("{APP} {} at {url}, pid {}, since {started}", status.version, status.pid));

    let sessions = plural(status.open_sessions as u64, "open session");
    let backlog = format::bytes(status.backlog_bytes);
    let counts: Vec<_> =
        status.received.iter().map(|(signal, records)| format!("{records} {signal}")).collect();
    let received = if counts.is_empty() { "nothing yet".to_owned() } else { counts.join(", ") };
    say(format_args!("{sessions}, backlog {backlog}, received: {received}"));
}

fn print_incoming(status: &Status) {
    match status.agent_last_heard {
        Some(at) => say(format_args!("An agent was last heard at {}.", format::minute(at))),
        None if status.tells_of_agents() => say("No agent has been heard since the daemon started."),
        None => {}
    }
    for agent in &status.seen_while_off {
        say(format_args!("{agent} was seen, but is not traced. Turn it on with `{APP} setup {agent}`."));
    }
    if status.repeated_events > 0 {
        say(format_args!("{} came again, and counted once.", plural(status.repeated_events, "event")));
    }
    if let Some(refusals) = &status.access_refusals {
        say(refusals);
    }
}

fn print_outgoing(status: &Status) {
    if status.lanes().next().is_some() {
        say("");
        table(
            [
                text("DESTINATION"),
                text("SIGNAL"),
                text("STATE"),
                number("DELIVERED"),
                number("WAITING"),
                text("DROPPED"),
                text("ENDPOINT"),
            ],
            status.lanes().map(row),
        );
    }
    for lane in status.lanes() {
        let is_failing = !matches!(lane.health.state, State::Ok | State::Unsupported);
        if is_failing && let Some(error) = &lane.health.last_error {
            say(format_args!("{} {}: {}", lane.name, lane.signal, error.message));
        }
    }
    for (signal, reasons) in &status.not_forwarded {
        for (reason, records) in reasons {
            say(format_args!("Not forwarded: {records} {signal} ({reason})"));
        }
    }
}

fn row(lane: &Lane) -> [String; 7] {
    let drops = lane.drops();
    [
        lane.name.clone(),
        lane.signal.to_string(),
        lane.health.state.to_string(),
        lane.tally.delivered.to_string(),
        lane.tally.waiting.to_string(),
        if drops.is_empty() { "0".to_owned() } else { drops },
        lane.endpoint.clone().unwrap_or_default(),
    ]
}
