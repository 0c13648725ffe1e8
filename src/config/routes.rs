//! Where each signal goes, worked out from the settings and the standard exporter variables.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use http::HeaderMap;
use opentelemetry_otlp::OTEL_EXPORTER_OTLP_TIMEOUT_DEFAULT;
use reqwest::Url;

pub use super::destination::Protocol;
use super::destination::{Compression, Destination};
use super::load::Config;
use super::origin::Origin;
use super::paths;
use super::standard::{general_name, signal_name};
use super::value::{Address, Headers, host_ip, shown_url};
use crate::otlp::Signal;

/// The name of the destination that `forward_base` sets.
pub const DEFAULT_DESTINATION: &str = "default";
const GRPC_PORT: u16 = 4317;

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
        host_ip(&self.url).is_some_and(|ip| ip.is_loopback() || ip.is_unspecified())
    }
}

impl Config {
    pub fn routes(&self) -> Result<Vec<Route>> {
        let mut routes = Vec::new();
        if self.settings.forward_base.0.is_none() {
            return Ok(routes);
        }
        for signal in Signal::ALL {
            if let Some(destination) = self.default_destination(signal) {
                routes.extend(self.route(&destination, signal, &Origin::Default)?);
            }
        }
        let origin = self.origin("destinations");
        for (index, destination) in self.settings.destinations.iter().enumerate() {
            let name = &destination.name;
            let earlier = &self.settings.destinations[..index];
            let is_taken = name.is_empty()
                || name == DEFAULT_DESTINATION
                || earlier.iter().any(|other| other.name == *name);
            ensure!(
                !is_taken,
                "{origin}: a destination cannot be named {name:?}; give each a name of its own"
            );
            for signal in Signal::ALL {
                if destination.signals.as_ref().is_none_or(|signals| signals.contains(&signal)) {
                    routes.extend(self.route(destination, signal, origin)?);
                }
            }
        }
        Ok(routes)
    }

    /// Whether a URL is this daemon's own.
    pub fn is_own(&self, url: &Url) -> bool {
        self.settings.is_own(url)
    }

    /// `None` if the destination's endpoint is "none". Its files are relative to `origin`.
    fn route(&self, destination: &Destination, signal: Signal, origin: &Origin) -> Result<Option<Route>> {
        let Some(endpoint) = &destination.endpoint.0 else { return Ok(None) };
        let is_default = destination.name == DEFAULT_DESTINATION;
        let endpoint_origin = if is_default { self.default_endpoint_origin(signal) } else { origin };
        if self.is_own(endpoint) {
            bail!(
                "the forward address {} ({endpoint_origin}) is this daemon itself; set forward_base to your \
                 collector, or to \"none\"",
                shown_url(endpoint)
            );
        }

        let mut url = endpoint.clone();
        let is_whole_url = is_default && self.signal_endpoint(signal).is_some();
        if destination.protocol == Protocol::Grpc {
            url.set_path(signal.grpc_path());
        } else if !is_whole_url {
            append_signal_path(&mut url, signal);
        }

        let client_certificate = self.resolve_file(&destination.client_certificate, origin)?;
        let client_key = self.resolve_file(&destination.client_key, origin)?;
        ensure!(
            client_certificate.is_some() == client_key.is_some(),
            "destination {}: set both the client certificate and its key",
            destination.name
        );
        let timeout = destination.timeout_ms.map(|millis| Duration::from_millis(millis.get()));
        Ok(Some(Route {
            destination: destination.name.clone(),
            signal,
            url,
            protocol: destination.protocol,
            headers: destination.headers.0.clone(),
            gzip: destination.compression == Compression::Gzip,
            timeout: timeout.unwrap_or(OTEL_EXPORTER_OTLP_TIMEOUT_DEFAULT),
            certificate: self.resolve_file(&destination.certificate, origin)?,
            identity: client_certificate.zip(client_key),
            is_implied: is_default && *endpoint_origin == Origin::Default,
        }))
    }

    fn resolve_file(&self, path: &Option<PathBuf>, origin: &Origin) -> Result<Option<PathBuf>> {
        let Some(path) = path else { return Ok(None) };
        Ok(Some(paths::resolve(path, origin, &self.env)?))
    }

    /// The whole URL that one signal has in place of `forward_base`.
    fn signal_endpoint(&self, signal: Signal) -> Option<&Address> {
        match signal {
            Signal::Traces => self.settings.traces_endpoint.as_ref(),
            Signal::Logs => self.settings.forward_logs_endpoint.as_ref(),
            Signal::Metrics => self.settings.forward_metrics_endpoint.as_ref(),
        }
    }

    /// Where the default destination's address for this signal was set.
    fn default_endpoint_origin(&self, signal: Signal) -> &Origin {
        if self.signal_endpoint(signal).is_none() {
            return self.origin("forward_base");
        }
        match signal {
            Signal::Traces => self.origin("traces_endpoint"),
            Signal::Logs => self.origin("forward_logs_endpoint"),
            Signal::Metrics => self.origin("forward_metrics_endpoint"),
        }
    }

    /// `forward_base` as one signal sees it. `None` if it is not set and destinations are listed.
    fn default_destination(&self, signal: Signal) -> Option<Destination> {
        let is_implied = *self.default_endpoint_origin(signal) == Origin::Default;
        if is_implied && !self.settings.destinations.is_empty() {
            return None;
        }
        let signal_protocol = self.standard.value(&signal_name(signal, "PROTOCOL"));
        let protocol = signal_protocol.unwrap_or(self.settings.forward_protocol);
        let mut endpoint = self.signal_endpoint(signal).unwrap_or(&self.settings.forward_base).clone();
        if is_implied
            && protocol == Protocol::Grpc
            && let Some(url) = &mut endpoint.0
        {
            url.set_port(Some(GRPC_PORT)).ok();
        }
        let (client_certificate, client_key) = self.standard.identity(signal).unzip();
        Some(Destination {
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
        })
    }

    fn default_headers(&self, signal: Signal) -> Headers {
        let signal_variable = signal_name(signal, "HEADERS");
        if let Some(headers) = self.standard.value(&signal_variable) {
            return headers;
        }
        let mut headers = self.settings.forward_headers.clone();
        self.standard.add_headers_beside_token(&signal_variable, &mut headers);
        if matches!(self.origin("forward_headers"), Origin::Default | Origin::File { .. }) {
            self.standard.add_headers_beside_token(&general_name("HEADERS"), &mut headers);
        }
        headers
    }
}

/// Adds `/v1/SIGNAL`, unless the URL already ends in it.
fn append_signal_path(url: &mut Url, signal: Signal) {
    let suffix = format!("/v1/{signal}");
    let base = url.path().trim_end_matches('/');
    if !base.ends_with(&suffix) {
        let path = format!("{base}{suffix}");
        url.set_path(&path);
    }
}
