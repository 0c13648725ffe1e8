//! Where the running daemon's settings differ from those that a command has just read.

use std::collections::BTreeMap;
use std::fmt;

use http::HeaderMap;
use reqwest::Url;
use serde::Serialize;
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64;

use super::Status;
use crate::config::routes::DEFAULT_DESTINATION;
use crate::config::{Config, Origin};

/// Long enough to notice a change, and far too short to give a key away.
pub type Checksum = u16;

/// One setting. Both values are as a person may see them, with no secret.
#[derive(Serialize)]
pub struct Difference {
    pub setting: &'static str,
    /// `None` if the daemon's release has no such setting.
    pub running: Option<Value>,
    pub configured: Value,
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { setting, running, configured } = self;
        match running {
            None => write!(f, "the running daemon's release has no setting {setting}"),
            Some(running) if running == configured => {
                write!(f, "the running daemon has another secret in {setting}")
            }
            Some(running) => write!(f, "the running daemon has {setting} = {running}, not {configured}"),
        }
    }
}

impl Status {
    pub fn differences_from(&self, config: &Config) -> Vec<Difference> {
        let checksums = secret_checksums(config);
        let mut differences = Vec::new();
        for (setting, configured) in config.settings.shown() {
            let running = self.settings.get(setting).cloned();
            let shown_part_differs = match &running {
                Some(running) => *running != configured,
                None => *config.origin(setting) != Origin::Default,
            };
            let both_checksums = self.secret_checksums.get(setting).zip(checksums.get(setting));
            let secret_differs = both_checksums.is_some_and(|(running, configured)| running != configured);
            if shown_part_differs || secret_differs {
                differences.push(Difference { setting, running, configured });
            }
        }
        differences
    }
}

/// For each setting that is shown only in part. `auth_token` needs none, because a daemon with
/// a different token gives no status.
pub fn secret_checksums(config: &Config) -> BTreeMap<String, Checksum> {
    let settings = &config.settings;
    let mut secrets_by_setting = BTreeMap::new();
    for (setting, address) in [
        ("forward_base", Some(&settings.forward_base)),
        ("traces_endpoint", settings.traces_endpoint.as_ref()),
        ("forward_logs_endpoint", settings.forward_logs_endpoint.as_ref()),
        ("forward_metrics_endpoint", settings.forward_metrics_endpoint.as_ref()),
    ] {
        let url = address.and_then(|address| address.0.as_ref());
        secrets_by_setting.insert(setting, url.map(credentials_of).unwrap_or_default());
    }
    secrets_by_setting.insert("forward_headers", header_lines(&settings.forward_headers.0));

    let patterns: Vec<&str> = settings.mask_patterns.iter().map(|pattern| pattern.as_str()).collect();
    secrets_by_setting.insert("mask_patterns", patterns.join("\n"));

    if let Ok(routes) = config.routes() {
        let listed = routes.iter().filter(|route| route.destination != DEFAULT_DESTINATION);
        let secrets = listed.map(|route| credentials_of(&route.url) + &header_lines(&route.headers));
        secrets_by_setting.insert("destinations", secrets.collect());
    }
    secrets_by_setting
        .into_iter()
        .map(|(setting, text)| (setting.to_owned(), xxh3_64(text.as_bytes()) as Checksum))
        .collect()
}

fn credentials_of(url: &Url) -> String {
    format!("{:?}", (url.username(), url.password(), url.query()))
}

fn header_lines(headers: &HeaderMap) -> String {
    let mut lines: Vec<String> = headers
        .iter()
        .map(|(name, value)| format!("{name}: {}\n", value.as_bytes().escape_ascii()))
        .collect();
    lines.sort();
    lines.concat()
}
