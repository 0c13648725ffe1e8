//! The host of an agent's endpoint.

use std::net::IpAddr;

use reqwest::Url;

/// `None` for a host that is a name, even `localhost`.
pub fn literal_ip(url: &Url) -> Option<IpAddr> {
    url.host_str()?.trim_matches(['[', ']']).parse().ok()
}
