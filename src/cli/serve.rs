//! `serve`, or no subcommand: runs the daemon, and says how to connect to it.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;
use tracing::{Level, warn};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::FormatTime;
use tracing_subscriber::prelude::*;

use super::output::say;
use crate::agents::{self, Agent};
use crate::config::Config;
use crate::config::paths::APP;
use crate::pipeline::Rules;
use crate::server;
use crate::time::UnixTime;

pub async fn run(config: Config) -> Result<()> {
    start_log(if config.settings.debug { Level::DEBUG } else { Level::INFO });
    for stray in config.stray_variables() {
        warn!("{stray}");
    }
    warn_of_hazards(&config);
    let rules = Arc::new(Rules::new(config)?);
    server::run(rules.clone(), |address| greet(&rules, address)).await
}

fn warn_of_hazards(config: &Config) {
    let folder = std::env::current_dir().unwrap_or_default();
    for agent in agents::turned_on(&config.settings).filter_map(Agent::settings) {
        for finding in agent.hazards(&folder, &config.env) {
            warn!("{}; {}", finding.detail, finding.fix.unwrap_or_default());
        }
    }
}

/// Only our own lines: those of the HTTP libraries could hold a header.
fn start_log(level: Level) {
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_timer(LocalTime)
        .with_target(false)
        .log_internal_errors(false);
    let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
    tracing_subscriber::registry().with(lines).with(ours).try_init().ok();
}

struct LocalTime;

impl FormatTime for LocalTime {
    fn format_time(&self, writer: &mut Writer<'_>) -> std::fmt::Result {
        write!(writer, "{}", UnixTime::now().local().strftime("%F %T"))
    }
}

fn greet(rules: &Rules, address: SocketAddr) {
    let settings = &rules.config.settings;
    let url = format!("http://{address}");
    let mut text = format!("{APP} {} listens on {url}\n", env!("CARGO_PKG_VERSION"));
    for route in &rules.routes {
        text += &format!("  {:8} → {}\n", route.signal, route.shown_url());
    }
    if rules.routes.is_empty() {
        text += "  It forwards nothing.\n";
    }
    text += &format!("  Data is kept in {}\n", settings.data_dir.display());
    if settings.history_days > 0 {
        text += &format!("  See your sessions at {url}/\n");
    }
    if let Some(agent) = agents::DEFAULT.settings() {
        let manual = agent.manual_setup(&url);
        text += &format!("\nRun `{APP} setup`, or put this in {}:\n\n  {}\n", manual.file, manual.text);
    }
    say(text);
}
