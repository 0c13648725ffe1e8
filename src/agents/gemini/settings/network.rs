//! What stands between Gemini and its endpoint: a proxy or a sandbox.

use std::net::{IpAddr, Ipv4Addr};

use reqwest::Url;

use super::Effective;
use super::effective::Found;
use crate::agents::settings::Finding;
use crate::config::Config;

const SEATBELT: &str = "sandbox-exec";

/// Whether an endpoint is this daemon, by its address or by a name that it answers to.
pub fn leads_here(url: &Url, config: &Config) -> bool {
    let host = url.host_str().unwrap_or_default();
    let is_our_name =
        host.ends_with(".internal") || config.settings.allowed_hosts.iter().any(|name| name == host);
    let is_named = is_our_name && url.port() == Some(config.settings.port);
    url.scheme() == "http" && (config.is_own(url) || is_named)
}

pub fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback() || ip.is_unspecified())
}

/// The rules are those of grpc-js, which reads only lower-case variables.
pub fn proxy(gemini: &Effective) -> Option<Finding> {
    if gemini.protocol().is_some_and(|found| found.text() != "grpc") {
        return None;
    }
    let proxy = first_filled(gemini, &["grpc_proxy", "https_proxy", "http_proxy"])?;
    if proxy.url()?.scheme() != "http" {
        return None;
    }
    let endpoint = gemini.endpoint()?.url()?;
    let host = endpoint.host_str()?;
    let exempt = first_filled(gemini, &["no_grpc_proxy", "no_proxy"]);
    if exempt.is_some_and(|list| list.text().split(',').any(|entry| exempts(entry, host))) {
        return None;
    }
    Some(Finding::warning(
        "gemini.proxy",
        format!("Gemini's gRPC goes through the proxy of {}, so it is unlikely to arrive", proxy.origin),
        format!("set telemetry.otlpProtocol to \"http\", or add {host} to no_proxy"),
    ))
}

fn first_filled(gemini: &Effective, names: &[&str]) -> Option<Found> {
    names.iter().filter_map(|name| gemini.variable(name)).find(|found| !found.text().is_empty())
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

pub fn sandbox(gemini: &Effective) -> Option<Finding> {
    const NAME: &str = "gemini.sandbox";
    let (command, origin) = sandbox_command(gemini)?;
    if command == SEATBELT {
        let profile = gemini.variable("SEATBELT_PROFILE")?;
        if !profile.text().ends_with("-proxied") {
            return None;
        }
        return Some(Finding::failure(
            NAME,
            "Gemini's sandbox lets it reach only its proxy, so nothing arrives",
            format!("choose an -open profile for {}", profile.origin),
        ));
    }
    if let Some(access) = gemini.setting("/tools/sandbox/networkAccess").filter(|found| found.value == false)
    {
        return Some(Finding::failure(
            NAME,
            "Gemini's sandbox has no network, so nothing arrives",
            format!("turn on tools.sandbox.networkAccess in {}", access.origin),
        ));
    }
    let endpoint = gemini.endpoint()?.url()?;
    if !is_loopback(&endpoint) || shares_host_network(gemini) {
        return None;
    }
    Some(Finding::failure(
        NAME,
        format!(
            "Gemini runs in a sandbox (set by {origin}), where loopback is not this machine, so nothing arrives"
        ),
        "export SANDBOX_FLAGS=--network=host; or set host and auth_token here, \
         and use host.docker.internal in telemetry.otlpEndpoint",
    ))
}

/// The program that Gemini would start itself in, and where that was chosen.
fn sandbox_command(gemini: &Effective) -> Option<(String, String)> {
    // This shell is inside one already.
    if first_filled(gemini, &["SANDBOX"]).is_some() {
        return None;
    }
    let mut choice =
        first_filled(gemini, &["GEMINI_SANDBOX"]).or_else(|| gemini.setting("/tools/sandbox"))?;
    if choice.value.is_object() {
        if choice.value["enabled"] != true {
            return None;
        }
        choice.value = choice.value.get("command").cloned().unwrap_or(true.into());
    }
    let named = choice.text().trim().to_lowercase();
    let command = if choice.is_on() || named == "true" {
        if cfg!(target_os = "macos") { SEATBELT } else { "docker" }
    } else {
        named.as_str()
    };
    if matches!(command, "" | "0" | "false") {
        return None;
    }
    Some((command.to_owned(), choice.origin))
}

fn shares_host_network(gemini: &Effective) -> bool {
    let Some(flags) = gemini.variable("SANDBOX_FLAGS") else { return false };
    let words = shlex::split(&flags.text().replace('=', " ")).unwrap_or_default();
    words.windows(2).any(|pair| matches!(pair[0].as_str(), "--network" | "--net") && pair[1] == "host")
}
