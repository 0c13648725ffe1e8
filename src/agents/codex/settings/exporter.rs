//! `otel.exporter`: where Codex sends its logs.

use anyhow::{Result, ensure};
use reqwest::Url;
use serde_json::Value;

use super::SYSTEM_FILE;
use crate::agents::settings::{Collector, Destination, literal_ip};
use crate::config::Config;
use crate::config::routes::Protocol;

pub const HTTP: &str = "otlp-http";
pub const GRPC: &str = "otlp-grpc";
const OUR_DEFAULT_PORT: u16 = 4322;

const UNKNOWN_DESTINATION: Destination = Destination::Other {
    warning: "Codex's otel.exporter is replaced; it named no collector by a URL",
    fix: "if a collector was there, give setup its address as --forward-base",
};

pub struct Exporter {
    /// Such as [`HTTP`].
    kind: String,
    options: Value,
}

impl Exporter {
    /// `None` if the settings send no logs.
    pub fn of(settings: &Value) -> Option<Self> {
        match &settings["otel"]["exporter"] {
            Value::String(kind) if kind != "none" => Some(Self { kind: kind.clone(), options: Value::Null }),
            Value::Object(table) => {
                let (kind, options) = table.iter().next()?;
                Some(Self { kind: kind.clone(), options: options.clone() })
            }
            _ => None,
        }
    }

    pub fn is_http(&self) -> bool {
        self.kind == HTTP
    }

    pub fn endpoint(&self) -> Option<&str> {
        self.options["endpoint"].as_str()
    }

    pub fn url(&self) -> Option<Url> {
        Url::parse(self.endpoint()?).ok().filter(|url| matches!(url.scheme(), "http" | "https"))
    }

    pub fn authorization(&self) -> Option<&str> {
        let mut headers = self.options["headers"].as_object()?.iter();
        headers.find(|(name, _)| name.eq_ignore_ascii_case("authorization"))?.1.as_str()
    }

    /// Codex adds no path to an endpoint, and protobuf does not name its signal.
    pub fn leads_here(&self, config: &Config) -> bool {
        let Some(url) = self.url() else { return false };
        let is_understood = match self.protocol() {
            Some(Protocol::Grpc) => true,
            Some(Protocol::Json) => matches!(url.path(), "/" | "/v1/logs"),
            Some(Protocol::Protobuf) => url.path() == "/v1/logs",
            None => false,
        };
        url.scheme() == "http" && config.is_own(&url) && is_understood
    }

    /// Whether `setup` could have written it, with any host and port.
    pub fn is_like_ours(&self) -> bool {
        let has_our_form =
            |url: Url| url.scheme() == "http" && (literal_ip(&url).is_some() || is_loopback(&url));
        self.url().is_some_and(has_our_form)
    }

    pub fn destination(&self, has_our_hooks: bool) -> Destination {
        let (Some(mut url), Some(protocol)) = (self.url(), self.protocol()) else {
            return UNKNOWN_DESTINATION;
        };
        let base = url.path().strip_suffix("/v1/logs").map(str::to_owned);
        if let Some(base) = &base {
            url.set_path(base);
        }
        // It may be this daemon, on the port that it had before.
        let may_be_ours = is_loopback(&url) && (has_our_hooks || url.port() == Some(OUR_DEFAULT_PORT));
        let needs_more = ["headers", "tls"].iter().any(|key| !self.options[key].is_null());
        let has_usual_path = base.is_some() || protocol == Protocol::Grpc;
        let can_be_adopted = has_usual_path && !needs_more && !may_be_ours;
        Destination::Collector(Collector { url, protocol, can_be_adopted })
    }

    /// For the system's exporter. Codex merges it with the user's key by key, and does not start with two kinds.
    pub fn ensure_replaceable(&self) -> Result<()> {
        ensure!(
            self.kind != GRPC,
            "{SYSTEM_FILE} has an {GRPC} exporter, and Codex would not start with another beside it; \
             point that one at this daemon, or remove it"
        );
        Ok(())
    }

    fn protocol(&self) -> Option<Protocol> {
        match (self.kind.as_str(), self.options["protocol"].as_str()) {
            (GRPC, _) => Some(Protocol::Grpc),
            (HTTP, Some("json")) => Some(Protocol::Json),
            (HTTP, Some("binary")) => Some(Protocol::Protobuf),
            _ => None,
        }
    }
}

fn is_loopback(url: &Url) -> bool {
    url.host_str() == Some("localhost") || literal_ip(url).is_some_and(|ip| ip.is_loopback())
}
