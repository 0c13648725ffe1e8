//! Where an endpoint leads, and whether a proxy is in the way.

use std::net::Ipv4Addr;

use reqwest::Url;

use super::{Effective, Found};
use crate::agents::settings::{Finding, literal_ip};
use crate::config::Config;

/// Whether an endpoint is this daemon, by its address or by a name that it answers to.
pub fn leads_here(url: &Url, config: &Config) -> bool {
    let host = url.host_str().unwrap_or_default();
    let is_our_name =
        host.ends_with(".internal") || config.settings.allowed_hosts.iter().any(|name| name == host);
    let is_named = is_our_name && url.port() == Some(config.settings.port);
    url.scheme() == "http" && (config.is_own(url) || is_named)
}

pub fn is_loopback(url: &Url) -> bool {
    url.host_str() == Some("localhost")
        || literal_ip(url).is_some_and(|ip| ip.is_loopback() || ip.is_unspecified())
}

/// The rules are those of grpc-js, which reads only lower-case variables.
pub fn proxy(settings: &Effective) -> Option<Finding> {
    if settings.protocol().is_some_and(|found| found.text() != "grpc") {
        return None;
    }
    let proxy = first_filled(settings, &["grpc_proxy", "https_proxy", "http_proxy"])?;
    if proxy.url()?.scheme() != "http" {
        return None;
    }
    let endpoint = settings.endpoint()?.url()?;
    let host = endpoint.host_str()?;
    let exempt = first_filled(settings, &["no_grpc_proxy", "no_proxy"]);
    if exempt.is_some_and(|list| list.text().split(',').any(|entry| exempts(entry, host))) {
        return None;
    }
    Some(Finding::warning(
        settings.cli.check_names.proxy,
        format!(
            "{}'s gRPC goes through the proxy of {}, so it is unlikely to arrive",
            settings.cli.name, proxy.origin
        ),
        format!("set telemetry.otlpProtocol to \"http\", or add {host} to no_proxy"),
    ))
}

pub fn first_filled(settings: &Effective, names: &[&str]) -> Option<Found> {
    names.iter().filter_map(|name| settings.variable(name)).find(|found| !found.text().is_empty())
}

fn exempts(entry: &str, host: &str) -> bool {
    host.ends_with(entry) || is_in_range(entry, host) == Some(true)
}

/// `None` unless these are a range such as 127.0.0.0/8 and an IPv4 address.
fn is_in_range(range: &str, host: &str) -> Option<bool> {
    let (network, prefix_length) = range.split_once('/')?;
    let network: Ipv4Addr = network.parse().ok()?;
    let host: Ipv4Addr = host.parse().ok()?;
    let shared_bits = (network.to_bits() ^ host.to_bits()).leading_zeros();
    Some(shared_bits >= prefix_length.parse::<u32>().ok()?)
}
