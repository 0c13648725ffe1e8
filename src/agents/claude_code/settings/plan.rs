//! The variables that `setup` must set, given those that are set already, and what they replace.
//!
//! Only the endpoint that logs go to is changed, so metrics or spans with an endpoint of their own keep it.

use clap::ValueEnum;
use reqwest::Url;

use super::effective::{Effective, Variable};
use super::variables::*;
use crate::agents::claude_code::hook::STOP;
use crate::agents::settings::{Collector, Destination, literal_ip};
use crate::config::Config;
use crate::config::routes::Protocol;

const OUR_DEFAULT_PORT: u16 = 4322;
const UNKNOWN_ENDPOINT: Destination = Destination::Other {
    warning: "Claude Code's OTLP endpoint is replaced; it was not a URL",
    fix: "if a collector was there, give setup its address as --forward-base",
};

pub fn variables(claude: &Effective<'_>, config: &Config) -> Vec<(&'static str, String)> {
    let mut variables = vec![(ENABLE, "1".to_owned()), (LOGS_EXPORTER, logs_exporters(claude))];
    variables.push(endpoint(claude, config));
    // Early releases have no default.
    if claude.variable(PROTOCOL).is_none() {
        variables.push((PROTOCOL, DEFAULT_PROTOCOL.to_owned()));
    }
    // Whoever set telemetry up has chosen what it holds, and a collector may get all that is added.
    let was_set_up = claude.variable(ENABLE).is_some() || claude.logs_endpoint().is_some();
    for (name, value) in [(METRICS_EXPORTER, OTLP), (PROMPTS, "1")] {
        if !was_set_up && claude.variable(name).is_none() {
            variables.push((name, value.to_owned()));
        }
    }
    variables
}

fn logs_exporters(claude: &Effective<'_>) -> String {
    match claude.variable(LOGS_EXPORTER) {
        Some(exporters) if exporters.lists(OTLP) => exporters.value,
        Some(exporters) if claude.is_on(ENABLE) && !exporters.lists(NO_EXPORTER) => {
            format!("{},{OTLP}", exporters.value)
        }
        _ => OTLP.to_owned(),
    }
}

fn endpoint(claude: &Effective<'_>, config: &Config) -> (&'static str, String) {
    let url = config.settings.local_url();
    match claude.logs_endpoint() {
        Some(endpoint) if leads_here(&endpoint, config) => (endpoint.name, endpoint.value),
        // Over HTTP the endpoint of one signal is used as it is written.
        Some(endpoint) if endpoint.name == LOGS_ENDPOINT && protocol(claude) != Protocol::Grpc => {
            (LOGS_ENDPOINT, url + LOGS_PATH)
        }
        Some(endpoint) => (endpoint.name, url),
        None => (ENDPOINT, url),
    }
}

/// Whether an endpoint is this daemon, by its address or by a name that it answers to.
pub fn leads_here(endpoint: &Variable, config: &Config) -> bool {
    let Some(url) = endpoint.url().filter(|url| url.scheme() == "http") else { return false };
    let is_our_name = config.settings.allowed_hosts.iter().any(|name| Some(name.as_str()) == url.host_str());
    config.is_own(&url) || (is_our_name && url.port() == Some(config.settings.port))
}

pub fn replaced_destination(claude: &Effective<'_>, config: &Config) -> Option<Destination> {
    let protocol = protocol(claude);
    let is_sending = claude.exports_otlp(LOGS_EXPORTER) || claude.exports_otlp(METRICS_EXPORTER);
    let Some(endpoint) = claude.logs_endpoint() else {
        let default =
            if protocol == Protocol::Grpc { "http://localhost:4317" } else { "http://localhost:4318" };
        let url = Url::parse(default).ok().filter(|_| is_sending)?;
        return Some(Destination::Collector(Collector { url, protocol, can_be_adopted: false }));
    };
    if leads_here(&endpoint, config) {
        return None;
    }
    let Some(mut url) = endpoint.url() else { return Some(UNKNOWN_ENDPOINT) };
    if let Some(base) = url.path().strip_suffix(LOGS_PATH).map(str::to_owned) {
        url.set_path(&base);
    }
    // It may be this daemon, on the port that it had before.
    let has_our_hooks = claude.own_hook(STOP).is_some();
    let may_be_ours = literal_ip(&url).is_some_and(|address| address.is_loopback())
        && (has_our_hooks || url.port() == Some(OUR_DEFAULT_PORT));
    // An endpoint for logs alone may take no spans.
    let takes_every_signal = endpoint.name == ENDPOINT;
    let can_be_adopted = is_sending && takes_every_signal && !may_be_ours && !has_credentials(claude);
    Some(Destination::Collector(Collector { url, protocol, can_be_adopted }))
}

fn protocol(claude: &Effective<'_>) -> Protocol {
    let chosen = claude.logs_protocol().and_then(|protocol| Protocol::from_str(&protocol.value, false).ok());
    chosen.unwrap_or_default()
}

fn has_credentials(claude: &Effective<'_>) -> bool {
    let names =
        [HEADERS, LOGS_HEADERS, "OTEL_EXPORTER_OTLP_METRICS_HEADERS", "OTEL_EXPORTER_OTLP_CLIENT_KEY"];
    names.into_iter().any(|name| claude.variable(name).is_some())
        || claude.setting("otelHeadersHelper").is_some()
}
