//! Where each signal goes, worked out from the settings and the standard exporter variables.

use std::net::IpAddr;
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use http::HeaderMap;
use reqwest::Url;
use serde::{Deserialize, Serialize};

use super::standard::{general_name, signal_name};
use super::value::{Address, Headers, Value, shown_url};
use super::{Config, Origin, Settings, paths};
use crate::otlp::Signal;

/// The name of the destination that `forward_base` sets.
pub const DEFAULT_DESTINATION: &str = "default";
const GRPC_PORT: u16 = 4317;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Deserialize, Serialize)]
pub enum Protocol {
    #[default]
    #[value(name = "http/protobuf")]
    #[serde(rename = "http/protobuf")]
    Protobuf,
    #[value(name = "http/json")]
    #[serde(rename = "http/json")]
    Json,
    #[serde(rename = "grpc")]
    Grpc,
}

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Compression {
    #[default]
    None,
    Gzip,
}

/// One entry of `[[destinations]]`.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Destination {
    name: String,
    endpoint: Address,
    signals: Option<Vec<Signal>>,
    #[serde(default)]
    protocol: Protocol,
    #[serde(default)]
    headers: Headers,
    #[serde(default)]
    compression: Compression,
    timeout_ms: Option<NonZeroU64>,
    certificate: Option<PathBuf>,
    client_certificate: Option<PathBuf>,
    client_key: Option<PathBuf>,
}

/// One signal to one destination.
#[derive(Clone)]
pub struct Route {
    pub destination: String,
    pub signal: Signal,
    pub url: Url,
    pub protocol: Protocol,
    pub headers: HeaderMap,
    pub gzip: bool,
    pub timeout: Duration,
    pub certificate: Option<PathBuf>,
    /// The client's certificate and key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// No setting names it: it is the default address.
    pub is_implied: bool,
}

impl Route {
    pub fn shown_url(&self) -> String {
        if self.protocol == Protocol::Grpc {
            self.url.origin().ascii_serialization()
        } else {
            shown_url(&self.url)
        }
    }

    pub fn is_loopback(&self) -> bool {
        local_ip(&self.url).is_some_and(|ip| ip.is_loopback() || ip.is_unspecified())
    }
}

/// The URL's host as an address, where that takes no lookup.
fn local_ip(url: &Url) -> Option<IpAddr> {
    let host = url.host_str()?.trim_end_matches('.');
    IpAddr::parse(if host.ends_with(".localhost") { "localhost" } else { host })
        .ok()
        .map(|ip| ip.to_canonical())
}

impl Settings {
    pub(super) fn is_own(&self, url: &Url) -> bool {
        let host = self.host;
        let reaches_it =
            |ip: IpAddr| ip == host || ip.is_unspecified() || ip.is_loopback() && host.is_unspecified();
        let by_name = url.host_str() == Some("localhost") && host.is_loopback();
        url.port_or_known_default() == Some(self.port) && (by_name || local_ip(url).is_some_and(reaches_it))
    }
}

impl Config {
    pub fn routes(&self) -> Result<Vec<Route>> {
        let mut routes = Vec::new();
        if self.settings.forward_base.0.is_none() {
            return Ok(routes);
        }
        for signal in Signal::ALL {
            if let Some((destination, is_whole_url)) = self.default_destination(signal) {
                routes.extend(self.route(&destination, signal, is_whole_url, &Origin::Default)?);
            }
        }
        let origin = self.origin("destinations");
        for (index, destination) in self.settings.destinations.iter().enumerate() {
            let (name, earlier) = (&destination.name, &self.settings.destinations[..index]);
            let is_taken = name.is_empty()
                || name == DEFAULT_DESTINATION
                || earlier.iter().any(|other| other.name == *name);
            ensure!(
                !is_taken,
                "{origin}: a destination cannot be named {name:?}; give each a name of its own"
            );
            for signal in Signal::ALL {
                if destination.signals.as_ref().is_none_or(|signals| signals.contains(&signal)) {
                    routes.extend(self.route(destination, signal, false, origin)?);
                }
            }
        }
        Ok(routes)
    }

    /// Whether a URL is this daemon's own.
    pub fn is_own(&self, url: &Url) -> bool {
        self.settings.is_own(url)
    }

    fn route(
        &self,
        to: &Destination,
        signal: Signal,
        is_whole_url: bool,
        origin: &Origin,
    ) -> Result<Option<Route>> {
        let Some(mut url) = to.endpoint.0.clone() else { return Ok(None) };
        if self.is_own(&url) {
            let (origin, url) = (
                if to.name == DEFAULT_DESTINATION { self.endpoint_of(signal).1 } else { origin },
                shown_url(&url),
            );
            bail!(
                "the forward address {url} ({origin}) is this daemon itself; set forward_base to your collector, or to \"none\""
            );
        }
        let suffix = format!("/v1/{signal}");
        let base = url.path().trim_end_matches('/').to_owned();
        if to.protocol == Protocol::Grpc {
            url.set_path(signal.grpc_path());
        } else if !is_whole_url && !base.ends_with(&suffix) {
            url.set_path(&(base + &suffix));
        }
        let file = |path: &Option<PathBuf>| {
            path.as_ref().map(|path| paths::resolve(path, origin, &self.env)).transpose()
        };
        let (certificate, key) = (file(&to.client_certificate)?, file(&to.client_key)?);
        ensure!(
            certificate.is_some() == key.is_some(),
            "destination {}: set both the client certificate and its key",
            to.name
        );
        Ok(Some(Route {
            destination: to.name.clone(),
            signal,
            url,
            protocol: to.protocol,
            headers: to.headers.0.clone(),
            gzip: to.compression == Compression::Gzip,
            timeout: to.timeout_ms.map_or(opentelemetry_otlp::OTEL_EXPORTER_OTLP_TIMEOUT_DEFAULT, |ms| {
                Duration::from_millis(ms.get())
            }),
            certificate: file(&to.certificate)?,
            identity: certificate.zip(key),
            is_implied: to.name == DEFAULT_DESTINATION && *self.endpoint_of(signal).1 == Origin::Default,
        }))
    }

    /// The signal's own endpoint if it has one, and where its address was set.
    fn endpoint_of(&self, signal: Signal) -> (Option<&Address>, &Origin) {
        let (own, name) = match signal {
            Signal::Traces => (&self.settings.traces_endpoint, "traces_endpoint"),
            Signal::Logs => (&self.settings.forward_logs_endpoint, "forward_logs_endpoint"),
            Signal::Metrics => (&self.settings.forward_metrics_endpoint, "forward_metrics_endpoint"),
        };
        (own.as_ref(), self.origin(if own.is_some() { name } else { "forward_base" }))
    }

    /// `forward_base` as one signal sees it, and whether its endpoint is the whole URL.
    fn default_destination(&self, signal: Signal) -> Option<(Destination, bool)> {
        let (own_endpoint, origin) = self.endpoint_of(signal);
        if *origin == Origin::Default && !self.settings.destinations.is_empty() {
            return None;
        }
        let own_protocol = self.standard.value(&signal_name(signal, "PROTOCOL"));
        let protocol = own_protocol.unwrap_or(self.settings.forward_protocol);
        let mut endpoint = own_endpoint.unwrap_or(&self.settings.forward_base).clone();
        if let (Some(url), Protocol::Grpc, Origin::Default) = (&mut endpoint.0, protocol, origin) {
            url.set_port(Some(GRPC_PORT)).ok();
        }
        let (client_certificate, client_key) = self.standard.identity(signal).unzip();
        let destination = Destination {
            name: DEFAULT_DESTINATION.to_owned(),
            endpoint,
            signals: None,
            protocol,
            headers: self.default_headers(signal),
            compression: self.standard.for_signal(signal, "COMPRESSION").unwrap_or_default(),
            timeout_ms: self.standard.for_signal(signal, "TIMEOUT"),
            certificate: self.standard.for_signal(signal, "CERTIFICATE"),
            client_certificate,
            client_key,
        };
        Some((destination, own_endpoint.is_some()))
    }

    fn default_headers(&self, signal: Signal) -> Headers {
        let own_variable = signal_name(signal, "HEADERS");
        if let Some(headers) = self.standard.value(&own_variable) {
            return headers;
        }
        let mut headers = self.settings.forward_headers.clone();
        self.standard.add_headers_beside_token(&own_variable, &mut headers);
        if matches!(self.origin("forward_headers"), Origin::Default | Origin::File { .. }) {
            self.standard.add_headers_beside_token(&general_name("HEADERS"), &mut headers);
        }
        headers
    }
}
