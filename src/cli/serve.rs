//! No subcommand: run the daemon, and say how to connect to it.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;
use tracing::{Level, warn};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::prelude::*;

use super::doctor::harmful_hooks;
use super::output::say;
use crate::agents::gemini::settings::Effective;
use crate::config::Config;
use crate::config::paths::APP;
use crate::pipeline::Rules;
use crate::server;
use crate::time;

pub async fn run(config: Config) -> Result<()> {
    start_log(if config.settings.debug { Level::DEBUG } else { Level::INFO });
    config.stray_variables().for_each(|stray| warn!("{stray}"));
    warn_of_harmful_hooks(&config);
    let rules = Arc::new(Rules::new(config)?);
    server::run(rules.clone(), |address| greet(&rules, address)).await
}

fn warn_of_harmful_hooks(config: &Config) {
    let folder = std::env::current_dir().unwrap_or_default();
    let Ok(gemini) = Effective::read(&config.env, &folder) else { return };
    for check in harmful_hooks(&gemini) {
        warn!("{}; {}", check.detail, check.fix.unwrap_or_default());
    }
}

/// Only our own lines: those of the HTTP libraries could hold a header.
pub fn start_log(level: Level) {
    let time: fn(&mut Writer<'_>) -> std::fmt::Result =
        |out| write!(out, "{}", time::local(time::now()).strftime("%F %T"));
    let lines =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_timer(time).with_target(false);
    let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
    tracing_subscriber::registry().with(lines.log_internal_errors(false)).with(ours).try_init().ok();
}

fn greet(rules: &Rules, address: SocketAddr) {
    let settings = &rules.config.settings;
    let mut text = format!("{APP} {} listens on http://{address}\n", env!("CARGO_PKG_VERSION"));
    for route in &rules.routes {
        text += &format!("  {:8} → {}\n", route.signal, route.shown_url());
    }
    if rules.routes.is_empty() {
        text += "  It forwards nothing.\n";
    }
    text += &format!("  Data is kept in {}\n", settings.data_dir.display());
    if settings.history_days > 0 {
        text += &format!("  See your sessions at http://{address}/\n");
    }
    say(format_args!(
        "{text}\nRun `{APP} setup`, or put this in ~/.gemini/settings.json:\n\n  \
         {{\"telemetry\": {{\"enabled\": true, \"target\": \"local\", \"otlpProtocol\": \"http\", \
         \"otlpEndpoint\": \"http://{address}\"}}}}\n"
    ));
}
