//! What the running daemon says of itself, and whose it is.

use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::Result;

use crate::agents::settings::Finding;
use crate::cli::client::{Client, other_owner};
use crate::config::Config;
use crate::config::paths::APP;
use crate::config::routes::{DEFAULT_DESTINATION, Route};
use crate::privacy::ForwardContent;
use crate::server::status::{self, Status, VERSION, socket_owner};
use crate::text::format;

pub const OWNER_CHECK: &str = "daemon.owner";
const CONNECT_TIMEOUT: Duration = Duration::from_millis(500);

/// What to know before an agent is pointed at the daemon's address: that another user's daemon is there,
/// or that conversations pile up on disk.
pub async fn check_before_setup(config: &Config) -> Option<Finding> {
    let status = match Client::new(config) {
        Ok(client) => client.status().await.ok().flatten(),
        Err(_) => None,
    };
    owner(config, status.as_ref()).or_else(|| piling_up(config, status.as_ref()))
}

/// A failure if the daemon is another user's, unless it is shared on purpose.
pub fn owner(config: &Config, status: Option<&Status>) -> Option<Finding> {
    let took_our_token = status.is_some_and(Status::needs_token);
    if took_our_token && config.settings.may_share_a_daemon() {
        return None;
    }
    // Where the system does not say who listens, the daemon's own word is all there is.
    let claimed = status.and_then(|status| status.uid).filter(|uid| *uid != socket_owner::own_uid());
    let uid = other_owner(&config.settings).or(claimed)?;
    Some(Finding::failure(
        OWNER_CHECK,
        format!(
            "the daemon at {} belongs to another user (uid {uid}), who would get your conversations",
            config.settings.local_url()
        ),
        format!("choose a port of your own: `{APP} setup --port PORT`"),
    ))
}

pub fn piling_up(config: &Config, status: Option<&Status>) -> Option<Finding> {
    if let Some(warning) = status.and_then(Status::piling_up) {
        return Some(Finding::warning("backlog.piling_up", warning, status::HOW_TO_STOP_PILING_UP));
    }
    // Nothing waits yet, but it will if no collector is there.
    let routes = config.routes().ok()?;
    let route = routes.iter().find(|route| route.destination == DEFAULT_DESTINATION)?;
    if status.is_some_and(Status::default_has_answered) || !has_no_listener(route) {
        return None;
    }
    let is_stripped = config.settings.forward_content == ForwardContent::Strip;
    let what = status::backlog_contents(is_stripped);
    let warning = format!("no collector listens at {}, so {what} will pile up on disk", route.shown_url());
    Some(Finding::warning("backlog.piling_up", warning, status::HOW_TO_STOP_PILING_UP))
}

/// Known only for a collector on this machine.
fn has_no_listener(route: &Route) -> bool {
    if !route.is_loopback() {
        return false;
    }
    let Ok(addresses) = route.url.socket_addrs(|| None) else { return false };
    !addresses.iter().any(is_listened_on)
}

fn is_listened_on(address: &SocketAddr) -> bool {
    match socket_owner::of_listener(*address) {
        Ok(owner) => owner.is_some(),
        Err(_) => TcpStream::connect_timeout(address, CONNECT_TIMEOUT).is_ok(),
    }
}

pub fn answers(config: &Config, status: &Result<Option<Status>>) -> Finding {
    let url = config.settings.local_url();
    match status {
        Ok(Some(status)) if status.version == VERSION => {
            Finding::ok("daemon", format!("the daemon answers at {url}"))
        }
        Ok(Some(status)) if numbers(&status.version) < numbers(VERSION) => Finding::warning(
            "daemon",
            format!("the daemon at {url} is release {}, which is older than this {VERSION}", status.version),
            format!("restart it as this release: `{APP} service install`"),
        ),
        Ok(Some(status)) => Finding::warning(
            "daemon",
            format!("the daemon at {url} is release {}, and this program is only {VERSION}", status.version),
            "upgrade this program, or remove it if you have installed two",
        ),
        Ok(None) => Finding::failure(
            "daemon",
            format!("no daemon answers at {url}"),
            format!("run `{APP} service install`, or `{APP}` in a terminal"),
        ),
        Err(error) => {
            Finding::failure("daemon", error, "check the host, port and auth_token in `config show`")
        }
    }
}

fn numbers(version: &str) -> Vec<u64> {
    version.split(['.', '-']).map_while(|number| number.parse().ok()).collect()
}

/// What the daemon runs with and has seen, which no settings file can tell.
pub fn evidence(config: &Config, status: &Status) -> Vec<Finding> {
    let mut findings = Vec::new();
    for difference in status.differences_from(config) {
        findings.push(Finding::warning("daemon.settings", difference, status::HOW_TO_APPLY_SETTINGS));
    }
    if let Some(refusals) = &status.access_refusals {
        findings.push(Finding::warning(
            "daemon.access",
            refusals,
            "if the requests were yours or your agent's, follow the advice in that message",
        ));
    }
    for agent in &status.seen_while_off {
        let fix = format!("to turn it on, run `{APP} setup {agent}`");
        findings.push(Finding::warning("agent.off", format!("{agent} was seen, but is not traced"), fix));
    }
    if status.tells_of_agents() {
        findings.push(agent_heard(status));
    }
    findings
}

fn agent_heard(status: &Status) -> Finding {
    match status.agent_last_heard {
        Some(at) => Finding::ok("agent.heard", format!("an agent was last heard at {}", format::minute(at))),
        None => Finding::warning(
            "agent.heard",
            format!("no agent has been heard since the daemon started at {}", format::minute(status.started)),
            "restart your agent, send a prompt, and run this again",
        ),
    }
}
