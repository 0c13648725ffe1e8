//! What a settings file says before `setup` edits it.

use std::path::Path;

use anyhow::Result;
use reqwest::Url;

use super::network::{is_loopback, leads_here};
use super::{Effective, defaults_file, edit, user_file};
use crate::agents::settings::{Collector, Destination, FileText};
use crate::config::Config;
use crate::config::routes::Protocol;

/// Where Gemini sends when it has no endpoint.
const DEFAULT_ENDPOINT: &str = "http://localhost:4317";
const OUR_DEFAULT_PORT: u16 = 4322;

const GOOGLE_CLOUD: Destination = Destination::Other {
    warning: "Gemini was set to send to Google Cloud (target gcp), which gets nothing after this change",
    fix: "run an OpenTelemetry Collector with the googlecloud exporter and give setup its address as \
          --forward-base, or go back with `setup --undo`",
};
const UNKNOWN_ENDPOINT: Destination = Destination::Other {
    warning: "Gemini's telemetry.otlpEndpoint is replaced; it was not a URL, or named a variable that is not set here",
    fix: "if a collector was there, give setup its address as --forward-base",
};

pub struct Previous {
    /// The destination that the edit replaces.
    pub destination: Option<Destination>,
    /// The endpoint as it is written, if it leads to the daemon already.
    pub own_endpoint: Option<String>,
    pub has_protocol: bool,
}

impl Previous {
    /// Reads the file and the weaker files, whose settings the edit hides too.
    pub fn read(file: FileText<'_>, folder: &Path, config: &Config) -> Result<Self> {
        let env = &config.env;
        let paths = [file.path.to_owned(), user_file(env), defaults_file(env)];
        let mut gemini = Effective::of_files(env, &paths, &[file])?;
        gemini.load_dot_env(env, folder);

        let url = gemini.telemetry("otlpEndpoint", &[]).and_then(|found| found.url());
        let is_own = url.is_some_and(|url| leads_here(&url, config));
        let own_endpoint = if is_own { gemini.as_written("/telemetry/otlpEndpoint") } else { None };
        let is_gcp = gemini.telemetry("target", &[]).is_some_and(|found| found.text() == "gcp");
        let destination = if is_gcp && !is_on(&gemini, "useCollector") {
            Some(GOOGLE_CLOUD)
        } else if is_own {
            None
        } else {
            collector(&gemini, edit::is_connected(file.text))
        };
        Ok(Self {
            destination,
            own_endpoint: own_endpoint.map(|found| found.text().to_owned()),
            has_protocol: gemini.telemetry("otlpProtocol", &[]).is_some(),
        })
    }
}

fn collector(gemini: &Effective, has_our_hooks: bool) -> Option<Destination> {
    let has_outfile = gemini.telemetry("outfile", &[]).is_some_and(|found| !found.text().is_empty());
    let is_sending = is_on(gemini, "enabled") && !has_outfile;
    let is_http = gemini.protocol().is_some_and(|found| found.text() == "http");
    let protocol = if is_http { Protocol::Json } else { Protocol::Grpc };
    let Some(endpoint) = gemini.telemetry("otlpEndpoint", &[]) else {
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
        return Some(UNKNOWN_ENDPOINT);
    };
    // It may be this daemon, on the port that it had before.
    let may_be_ours = is_loopback(&url) && (has_our_hooks || url.port() == Some(OUR_DEFAULT_PORT));
    let is_overridden = gemini.endpoint().is_some_and(|found| found.origin != endpoint.origin);
    let has_headers = gemini.telemetry("otlpHeaders", &["GEMINI_TELEMETRY_OTLP_HEADERS"]).is_some();
    let can_be_adopted = is_sending && !may_be_ours && !is_overridden && !has_headers;
    Some(Destination::Collector(Collector { url, protocol, can_be_adopted }))
}

fn is_on(gemini: &Effective, key: &str) -> bool {
    gemini.telemetry(key, &[]).is_some_and(|found| found.is_on())
}
