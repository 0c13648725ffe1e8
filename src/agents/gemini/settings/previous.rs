//! What a settings file says before `setup` edits it.

use std::path::Path;

use anyhow::Result;
use reqwest::Url;

use super::network::{is_loopback, leads_here};
use super::{Draft, Effective, defaults_file, edit, user_file};
use crate::config::Config;
use crate::config::routes::Protocol;

/// Where Gemini sends when it has no endpoint.
const DEFAULT_ENDPOINT: &str = "http://localhost:4317";
const OUR_DEFAULT_PORT: u16 = 4322;

pub enum Destination {
    GoogleCloud,
    Collector(Collector),
    /// An endpoint with a variable that is not set here, or that is no URL.
    Unknown,
}

pub struct Collector {
    pub url: Url,
    pub protocol: Protocol,
    /// The user named it, Gemini sends to it now, and it needs nothing but its address and protocol.
    pub can_be_adopted: bool,
}

pub struct Previous {
    /// The destination that the edit replaces.
    pub destination: Option<Destination>,
    /// The endpoint as it is written, if it leads to the daemon already.
    pub own_endpoint: Option<String>,
    pub has_protocol: bool,
}

impl Previous {
    /// Reads the file and the weaker files, whose settings the edit hides too.
    pub fn read(file: Draft<'_>, folder: &Path, config: &Config) -> Result<Self> {
        let env = &config.env;
        let paths = [file.path.to_owned(), user_file(env), defaults_file(env)];
        let mut gemini = Effective::of_files(env, &paths, Some(file))?;
        gemini.load_dot_env(env, folder);

        let url = gemini.telemetry("otlpEndpoint", &[]).and_then(|found| found.url());
        let is_own = url.is_some_and(|url| leads_here(&url, config));
        let own_endpoint = gemini.as_written("/telemetry/otlpEndpoint").filter(|_| is_own);
        let is_gcp = gemini.telemetry("target", &[]).is_some_and(|found| found.text() == "gcp");
        let destination = if is_gcp && !is_on(&gemini, "useCollector") {
            Some(Destination::GoogleCloud)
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
        let url = Url::parse(DEFAULT_ENDPOINT).ok().filter(|_| is_sending)?;
        return Some(Destination::Collector(Collector { url, protocol, can_be_adopted: false }));
    };
    if endpoint.text().is_empty() {
        return None;
    }
    let Some(url) = endpoint.url().filter(|url| matches!(url.scheme(), "http" | "https")) else {
        return Some(Destination::Unknown);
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
