//! `config`: prints the settings in force, or the defaults.

use anyhow::Result;
use clap::ArgMatches;
use serde_json::json;

use super::block_on;
use super::client::Client;
use super::flags::load_config;
use super::output::{complain, json, say};
use super::table::{table, text};
use crate::config::paths::APP;
use crate::config::routes::Route;
use crate::config::{Config, default_file};
use crate::server::status::{Difference, HOW_TO_APPLY_SETTINGS, socket_owner};

pub fn examples() -> String {
    let parent = if cfg!(target_os = "macos") { r"~/Library/Application\ Support" } else { "~/.config" };
    format!(
        "Examples:\n  {APP} config show\n  mkdir -p {parent}/{APP}\n  {APP} config default > {parent}/{APP}/config.toml"
    )
}

#[derive(clap::Subcommand)]
pub enum Print {
    /// Print each setting and its source, with secrets hidden; warn if the running daemon has other values
    Show {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print a config file with every default, and a comment on each
    Default,
}

impl Print {
    pub fn run(self, matches: &ArgMatches) -> Result<()> {
        match self {
            Self::Default => say(default_file().trim_end()),
            Self::Show { json } => show(&load_config(matches)?, json)?,
        }
        Ok(())
    }
}

fn show(config: &Config, as_json: bool) -> Result<()> {
    for stray in config.stray_variables() {
        complain(format_args!("warning: {stray}"));
    }
    let differences = match block_on(daemon_differences(config)) {
        Ok(differences) => differences,
        Err(error) => {
            complain(format_args!("warning: these settings may not be the running daemon's: {error:#}"));
            Vec::new()
        }
    };
    if as_json {
        print_json(config, &differences)?;
    } else {
        print_tables(config)?;
    }
    // Last, where a long table does not push it off the screen.
    for difference in &differences {
        complain(format_args!("warning: {difference}"));
    }
    if !differences.is_empty() {
        complain(format_args!("    fix: {HOW_TO_APPLY_SETTINGS}"));
    }
    Ok(())
}

async fn daemon_differences(config: &Config) -> Result<Vec<Difference>> {
    let is_port_free = matches!(socket_owner::of_listener(config.settings.local_address()), Ok(None));
    if is_port_free {
        return Ok(Vec::new());
    }
    let status = Client::new(config)?.status().await?;
    Ok(status.map(|status| status.differences_from(config)).unwrap_or_default())
}

fn print_json(config: &Config, differences: &[Difference]) -> Result<()> {
    let mut settings = serde_json::Map::new();
    for (name, value) in config.settings.shown() {
        let origin = config.origin(name).to_string();
        settings.insert(name.to_owned(), json!({"value": value, "origin": origin}));
    }
    let routes: Vec<_> = config.routes()?.iter().map(route_json).collect();
    json(&json!({
        "file": config.file,
        "settings": settings,
        "routes": routes,
        "daemon_differences": differences,
    }))
}

fn route_json(route: &Route) -> serde_json::Value {
    json!({
        "destination": route.destination,
        "signal": route.signal,
        "endpoint": route.shown_url(),
        "protocol": route.protocol,
    })
}

fn print_tables(config: &Config) -> Result<()> {
    let remark = if config.file.exists() { "" } else { " (does not exist)" };
    say(format_args!("Config file: {}{remark}\n", config.file.display()));
    let mut rows = Vec::new();
    for (name, value) in config.settings.shown() {
        rows.push([name.to_owned(), config.origin(name).to_string(), value.to_string()]);
    }
    table(["SETTING", "FROM", "VALUE"].map(text), rows);
    say("");
    table(
        ["DESTINATION", "SIGNAL", "PROTOCOL", "ENDPOINT"].map(text),
        config.routes()?.iter().map(route_row),
    );
    Ok(())
}

fn route_row(route: &Route) -> [String; 4] {
    let protocol = json!(route.protocol).as_str().unwrap_or_default().to_owned();
    [route.destination.clone(), route.signal.to_string(), protocol, route.shown_url()]
}
