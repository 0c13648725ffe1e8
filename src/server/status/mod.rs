//! What became of every record: the answer to `GET /status`.

mod differences;
mod refusals;
pub mod socket_owner;

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::config::routes::{DEFAULT_DESTINATION, Protocol};
use crate::otlp::Signal;
use crate::pipeline::NOWHERE;
pub use crate::pipeline::health::{Health, State, UNSUPPORTED};
use crate::pipeline::hub::Hub;
use crate::store::outbox::Tally;
use crate::time::UnixTime;
pub use differences::Difference;
pub use refusals::Refusals;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The reason for dropping what the user has deleted, which is no loss.
pub const DELETED: &str = "deleted";

pub const HOW_TO_STOP_PILING_UP: &str = "start a collector there, or set forward_base to yours or to \"none\" and \
    restart the daemon; `gemini-otel-interceptor delete --all` erases the backlog and the history";
pub const HOW_TO_APPLY_SETTINGS: &str = "the daemon reads its settings only at start; restart it, or run \
    `gemini-otel-interceptor service install`";

#[derive(Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub pid: u32,
    /// The daemon's user. The first release does not say.
    pub uid: Option<socket_owner::Uid>,
    pub started: Timestamp,
    pub open_sessions: usize,
    pub backlog_bytes: u64,
    pub store_error: Option<String>,
    /// Records since `started`. The other counts are kept in the store.
    pub received: BTreeMap<Signal, u64>,
    pub not_forwarded: BTreeMap<Signal, BTreeMap<String, u64>>,
    pub destinations: Vec<Lane>,
    pub settings: BTreeMap<String, serde_json::Value>,
    /// By setting, of the parts that `settings` hides.
    #[serde(default)]
    pub secret_checksums: BTreeMap<String, differences::Checksum>,
    pub agent_last_heard: Option<Timestamp>,
    /// The agents that have spoken since `started`, and were not traced.
    #[serde(default)]
    pub seen_while_off: Vec<String>,
    /// Events that came again since `started`, and were traced only once.
    #[serde(default)]
    pub repeated_events: u64,
    pub access_refusals: Option<Refusals>,
}

/// One signal to one destination.
#[derive(Serialize, Deserialize)]
pub struct Lane {
    pub name: String,
    pub signal: Signal,
    pub endpoint: Option<String>,
    pub protocol: Option<Protocol>,
    #[serde(flatten)]
    pub tally: Tally,
    #[serde(flatten)]
    pub health: Health,
}

impl std::fmt::Display for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl Status {
    pub fn of(hub: &Hub) -> Self {
        let mut pipeline = hub.pipeline();
        let health = hub.health.lock();
        // The store's failure is in `store_error`.
        let mut tallies = pipeline.tallies().unwrap_or_default();
        let mut destinations = Vec::new();
        for route in &hub.rules.routes {
            let key = (route.destination.clone(), route.signal);
            destinations.push(Lane {
                name: route.destination.clone(),
                signal: route.signal,
                endpoint: Some(route.shown_url()),
                protocol: Some(route.protocol),
                tally: tallies.remove(&key).unwrap_or_default(),
                health: health.get(&key).cloned().unwrap_or_default(),
            });
        }
        destinations.sort_by(|a, b| a.name.cmp(&b.name));
        // The tallies that are left belong to no route.
        let mut not_forwarded = BTreeMap::new();
        for ((name, signal), tally) in tallies {
            if name == NOWHERE {
                not_forwarded.insert(signal, tally.dropped);
            } else {
                let health = Health { state: State::Removed, last_error: None };
                destinations.push(Lane { name, signal, endpoint: None, protocol: None, tally, health });
            }
        }
        let settings = hub.rules.config.settings.shown();
        Self {
            version: VERSION.to_owned(),
            pid: std::process::id(),
            uid: Some(socket_owner::own_uid()),
            started: hub.started,
            open_sessions: pipeline.open_sessions(),
            backlog_bytes: pipeline.store.backlog_bytes(),
            store_error: pipeline.store.trouble.clone(),
            received: pipeline.received.clone(),
            not_forwarded,
            destinations,
            settings: settings.into_iter().map(|(name, value)| (name.to_owned(), value)).collect(),
            secret_checksums: differences::secret_checksums(&hub.rules.config),
            agent_last_heard: pipeline.agent_last_heard.map(UnixTime::timestamp),
            seen_while_off: pipeline.seen_while_off.iter().map(|&name| name.to_owned()).collect(),
            repeated_events: pipeline.repeated_events,
            access_refusals: Refusals::since_start(),
        }
    }

    /// False for the first release, which does not report when it last heard from an agent.
    pub fn tells_of_agents(&self) -> bool {
        self.uid.is_some()
    }

    pub fn needs_token(&self) -> bool {
        self.settings.get("auth_token").is_some_and(|token| token != "")
    }

    fn default_lanes(&self) -> impl Iterator<Item = &Lane> {
        self.destinations.iter().filter(|lane| lane.name == DEFAULT_DESTINATION && lane.endpoint.is_some())
    }

    pub fn default_has_answered(&self) -> bool {
        self.default_lanes().any(|lane| {
            lane.tally.delivered > 0 || !matches!(lane.health.state, State::Untried | State::Unreachable)
        })
    }

    /// A warning, if records wait for a default destination that has never answered.
    pub fn piling_up(&self) -> Option<String> {
        if self.default_has_answered() {
            return None;
        }
        let stuck = self
            .default_lanes()
            .find(|lane| lane.tally.waiting > 0 && lane.health.state == State::Unreachable)?;
        let is_text_stripped = self.settings.get("forward_content").is_some_and(|value| value == "strip");
        Some(format!(
            "{} has never answered, so {} are piling up on disk",
            stuck.address()?,
            backlog_contents(is_text_stripped)
        ))
    }

    /// The lanes that are in use, or that still hold something.
    pub fn lanes(&self) -> impl Iterator<Item = &Lane> {
        self.destinations.iter().filter(|lane| lane.health.state != State::Removed || lane.tally.waiting > 0)
    }

    pub fn waiting(&self) -> u64 {
        self.destinations.iter().filter(|lane| lane.endpoint.is_some()).map(|lane| lane.tally.waiting).sum()
    }

    pub fn lost(&self) -> u64 {
        self.destinations.iter().map(Lane::lost).sum()
    }
}

/// What a backlog holds, as a warning names it.
pub fn backlog_contents(is_text_stripped: bool) -> &'static str {
    if is_text_stripped { "records" } else { "whole conversations" }
}

impl Lane {
    /// The endpoint without the signal's path.
    pub fn address(&self) -> Option<&str> {
        self.endpoint.as_deref()?.split("/v1/").next()
    }

    /// The dropped records that the destination was meant to have.
    pub fn lost(&self) -> u64 {
        let losses = self.tally.dropped.iter().filter(|(reason, _)| self.is_loss(reason));
        losses.map(|(_, records)| records).sum()
    }

    fn is_loss(&self, reason: &str) -> bool {
        match reason {
            DELETED => false,
            UNSUPPORTED => self.signal == Signal::Traces,
            _ => true,
        }
    }

    pub fn drops(&self) -> String {
        let drops = self.tally.dropped.iter().map(|(reason, records)| format!("{records} {reason}"));
        drops.collect::<Vec<_>>().join(", ")
    }
}
