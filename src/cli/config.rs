use anyhow::Result;
use serde_json::json;

use super::block_on;
use super::client::Client;
use super::output::{complain, json, say, table};
use crate::config::{Config, default_file};
use crate::server::status::{Difference, HOW_TO_APPLY_SETTINGS, socket_owner};

pub const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor config show
  gemini-otel-interceptor config default > ~/.config/gemini-otel-interceptor/config.toml";

#[derive(clap::Subcommand)]
pub enum Print {
    /// The settings and where each came from, with secrets hidden, and where the running daemon differs
    Show {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// An annotated config file with every default
    Default,
}

impl Print {
    pub fn run(self, config: impl Fn() -> Result<Config>) -> Result<()> {
        match self {
            Self::Default => say(default_file().trim_end()),
            Self::Show { json } => show(&config()?, json)?,
        }
        Ok(())
    }
}

fn show(config: &Config, as_json: bool) -> Result<()> {
    config.stray_variables().for_each(|stray| complain(format_args!("warning: {stray}")));
    let differences = block_on(daemon_differences(config)).unwrap_or_else(|error| {
        complain(format_args!("warning: these settings may not be the running daemon's: {error:#}"));
        Vec::new()
    });
    print_settings(config, &differences, as_json)?;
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

fn print_settings(config: &Config, differences: &[Difference], as_json: bool) -> Result<()> {
    let settings = config
        .settings
        .shown()
        .into_iter()
        .map(|(name, value)| (name, value, config.origin(name).to_string()));
    if as_json {
        let settings: serde_json::Value =
            settings.map(|(name, value, origin)| (name, json!({"value": value, "origin": origin}))).collect();
        let route = |route: &crate::config::routes::Route| json!({"destination": route.destination, "signal": route.signal, "endpoint": route.shown_url(), "protocol": route.protocol});
        let routes: Vec<_> = config.routes()?.iter().map(route).collect();
        return json(&json!({
            "file": config.file,
            "settings": settings,
            "routes": routes,
            "daemon_differences": differences,
        }));
    }
    say(format_args!(
        "Config file: {}{}\n",
        config.file.display(),
        if config.file.exists() { "" } else { " (not there)" }
    ));
    table(
        ["SETTING", "FROM", "VALUE"],
        settings.map(|(name, value, origin)| [name.to_owned(), origin, value.to_string()]),
    );
    say("");
    let routes = config.routes()?.into_iter().map(|route| {
        let protocol = json!(route.protocol).as_str().unwrap_or_default().to_owned();
        [route.destination.clone(), route.signal.to_string(), protocol, route.shown_url()]
    });
    table(["DESTINATION", "SIGNAL", "PROTOCOL", "ENDPOINT"], routes);
    Ok(())
}
