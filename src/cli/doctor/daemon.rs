//! What the running daemon says of itself, and whose it is.

use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::Result;

use super::Check;
use crate::cli::client::{Client, other_owner};
use crate::config::Config;
use crate::config::paths::APP;
use crate::config::routes::{DEFAULT_DESTINATION, Route};
use crate::server::status::{self, Status, socket_owner};
use crate::text::format;

pub const OWNER_CHECK: &str = "daemon.owner";
const CONNECT_TIMEOUT: Duration = Duration::from_millis(500);

/// What to know before an agent is pointed at the daemon's address: that another user's daemon is there,
/// or that conversations pile up on disk. Empty if neither is so.
pub async fn daemon_checks(config: &Config) -> Vec<Check> {
    let status = match Client::new(config) {
        Ok(client) => client.status().await.ok().flatten(),
        Err(_) => None,
    };
    let check = owner(config, status.as_ref()).or_else(|| piling_up(config, status.as_ref()));
    check.into_iter().collect()
}

/// A failure if the daemon is another user's, unless it is shared on purpose.
pub fn owner(config: &Config, status: Option<&Status>) -> Option<Check> {
    let took_our_token = status.is_some_and(Status::needs_token);
    if took_our_token && config.settings.may_share_a_daemon() {
        return None;
    }
    // Where the system does not say who listens, the daemon's own word is all there is.
    let claimed = status.and_then(|status| status.uid).filter(|uid| *uid != socket_owner::own_uid());
    let uid = other_owner(&config.settings).or(claimed)?;
    Some(Check::fail(
        OWNER_CHECK,
        format!(
            "the daemon at {} belongs to another user (uid {uid}), who would get your conversations",
            config.settings.local_url()
        ),
        format!("choose a port of your own: `{APP} setup --port PORT`"),
    ))
}

pub fn piling_up(config: &Config, status: Option<&Status>) -> Option<Check> {
    if let Some(warning) = status.and_then(Status::piling_up) {
        return Some(Check::warn("backlog.piling_up", warning, status::HOW_TO_STOP_PILING_UP));
    }
    // Nothing waits yet, but it will if no collector is there.
    let routes = config.routes().ok()?;
    let route = routes.iter().find(|route| route.destination == DEFAULT_DESTINATION)?;
    if status.is_some_and(Status::default_has_answered) || !has_no_listener(route) {
        return None;
    }
    let what =
        status::backlog_contents(config.settings.forward_content == crate::privacy::ForwardContent::Strip);
    let warning = format!("no collector listens at {}, so {what} will pile up on disk", route.shown_url());
    Some(Check::warn("backlog.piling_up", warning, status::HOW_TO_STOP_PILING_UP))
}

/// Known only for a collector on this machine.
fn has_no_listener(route: &Route) -> bool {
    route.is_loopback()
        && route.url.socket_addrs(|| None).is_ok_and(|addresses| !addresses.iter().any(is_listened_on))
}

fn is_listened_on(address: &SocketAddr) -> bool {
    match socket_owner::of_listener(*address) {
        Ok(owner) => owner.is_some(),
        Err(_) => TcpStream::connect_timeout(address, CONNECT_TIMEOUT).is_ok(),
    }
}

pub fn answers(config: &Config, status: &Result<Option<Status>>) -> Check {
    let url = config.settings.local_url();
    match status {
        Ok(Some(status)) if status.version == env!("CARGO_PKG_VERSION") => {
            Check::ok("daemon", format!("the daemon answers at {url}"))
        }
        Ok(Some(status)) => Check::warn(
            "daemon",
            format!("the daemon at {url} is release {}", status.version),
            format!("restart it: `{APP} service install`"),
        ),
        Ok(None) => Check::fail(
            "daemon",
            format!("no daemon answers at {url}"),
            format!("run `{APP} service install`, or `{APP}` in a terminal"),
        ),
        Err(error) => Check::fail("daemon", error, "check the host, port and auth_token in `config show`"),
    }
}

/// What the daemon runs with and has seen, which no settings file can tell.
pub fn evidence(config: &Config, status: &Status) -> Vec<Check> {
    let mut checks = Vec::new();
    for difference in status.differences_from(config) {
        checks.push(Check::warn("daemon.settings", difference, status::HOW_TO_APPLY_SETTINGS));
    }
    if let Some(refusals) = &status.access_refusals {
        checks.push(Check::warn(
            "daemon.access",
            refusals,
            "if the requests were yours or your agent's, do as that reason says",
        ));
    }
    if status.tells_of_agents() {
        checks.push(agent_heard(status));
    }
    checks
}

fn agent_heard(status: &Status) -> Check {
    match status.agent_last_heard {
        Some(at) => Check::ok("agent.heard", format!("an agent was last heard at {}", format::minute(at))),
        None => Check::warn(
            "agent.heard",
            format!("no agent has been heard since the daemon started at {}", format::minute(status.started)),
            "start Gemini anew, send a prompt, and run this again",
        ),
    }
}
