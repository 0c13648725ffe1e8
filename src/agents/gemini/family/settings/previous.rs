//! What a settings file says before `setup` edits it.

use anyhow::{Context, Result};
use reqwest::Url;

use super::network::{is_loopback, leads_here};
use super::{Cli, Effective, edit};
use crate::agents::settings::{Collector, Destination, FileText, hook_command};
use crate::config::Config;
use crate::config::routes::Protocol;

/// Where the CLI sends when it has no endpoint.
const DEFAULT_ENDPOINT: &str = "http://localhost:4317";
const OUR_DEFAULT_PORT: u16 = 4322;

pub struct Previous {
    /// The destination that the edit replaces.
    pub destination: Option<Destination>,
    /// The endpoint as it is written, if it leads to the daemon already.
    own_endpoint: Option<String>,
    has_protocol: bool,
}

impl Previous {
    /// `settings` holds the file and the weaker files, whose settings the edit hides too.
    pub fn of(settings: &Effective, file: FileText<'_>, config: &Config) -> Self {
        let url = settings.telemetry("otlpEndpoint", &[]).and_then(|found| found.url());
        let is_own = url.is_some_and(|url| leads_here(&url, config));
        let own_endpoint = if is_own { settings.as_written("/telemetry/otlpEndpoint") } else { None };
        let has_our_hooks = edit::is_connected(settings.cli, file.text);
        let destination = if is_own { None } else { collector(settings, has_our_hooks) };
        Self {
            destination,
            own_endpoint: own_endpoint.map(|found| found.text().to_owned()),
            has_protocol: settings.telemetry("otlpProtocol", &[]).is_some(),
        }
    }

    /// The file's text once it points to the daemon.
    pub fn connect(self, cli: &Cli, file: FileText<'_>, hook: &[String], config: &Config) -> Result<String> {
        let endpoint = self.own_endpoint.unwrap_or_else(|| config.settings.local_url());
        let connection = edit::Connection {
            endpoint: &endpoint,
            hook_command: &hook_command::harmless(hook)?,
            sets_protocol: !self.has_protocol,
        };
        edit::connect(cli, file.text, &connection).context(edit::CORRECT_THE_FILE)
    }
}

fn collector(settings: &Effective, has_our_hooks: bool) -> Option<Destination> {
    let has_outfile = settings.telemetry("outfile", &[]).is_some_and(|found| !found.text().is_empty());
    let is_sending = is_on(settings, "enabled") && !has_outfile;
    let is_http = settings.protocol().is_some_and(|found| found.text() == "http");
    let protocol = if is_http { Protocol::Json } else { Protocol::Grpc };
    let Some(endpoint) = settings.telemetry("otlpEndpoint", &[]) else {
        if !is_sending {
            return None;
        }
        let url = Url::parse(DEFAULT_ENDPOINT).ok()?;
        return Some(Destination::Collector(Collector { url, protocol, can_be_adopted: false }));
    };
    if endpoint.text().is_empty() {
        return None;
    }
    let Some(url) = endpoint.url().filter(|url| matches!(url.scheme(), "http" | "https")) else {
        let fix = "if a collector was there, give setup its address as --forward-base";
        return Some(Destination::Other { warning: settings.cli.unknown_endpoint, fix });
    };
    // It may be this daemon, on the port that it had before.
    let may_be_ours = is_loopback(&url) && (has_our_hooks || url.port() == Some(OUR_DEFAULT_PORT));
    let is_overridden = settings.endpoint().is_some_and(|found| found.origin != endpoint.origin);
    let has_headers = settings.option("otlpHeaders", "OTLP_HEADERS").is_some();
    let can_be_adopted = is_sending && !may_be_ours && !is_overridden && !has_headers;
    Some(Destination::Collector(Collector { url, protocol, can_be_adopted }))
}

fn is_on(settings: &Effective, key: &str) -> bool {
    settings.telemetry(key, &[]).is_some_and(|found| found.is_on())
}
