//! What became of every record: the answer to `GET /status`.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::config::routes::Protocol;
use crate::hub::Hub;
use crate::otlp::Signal;
use crate::pipeline::NOWHERE;
use crate::store::outbox::Tally;

/// The reason for dropping a signal that a destination does not take, which is no fault.
pub const UNSUPPORTED: &str = "unsupported";

#[derive(Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub pid: u32,
    pub started: Timestamp,
    pub open_sessions: usize,
    pub backlog_bytes: u64,
    pub store_error: Option<String>,
    /// Records since `started`. The other counts are kept in the store.
    pub received: BTreeMap<Signal, u64>,
    pub not_forwarded: BTreeMap<Signal, BTreeMap<String, u64>>,
    pub destinations: Vec<Lane>,
    pub settings: BTreeMap<String, serde_json::Value>,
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

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Health {
    pub state: State,
    pub last_error: Option<LastError>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct LastError {
    pub at: Timestamp,
    pub message: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    #[default]
    Untried,
    Ok,
    Unreachable,
    Unsupported,
    Refusing,
    /// The settings no longer name it.
    Removed,
}

impl std::fmt::Display for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl Status {
    pub fn of(hub: &Hub) -> Self {
        let (mut pipeline, health) = (hub.pipeline(), hub.health.lock());
        // The store's failure is in `store_error`.
        let mut tallies = pipeline.tallies().unwrap_or_default();
        let mut destinations = Vec::new();
        for route in &hub.rules.routes {
            let key = (route.destination.clone(), route.signal);
            let (tally, health) =
                (tallies.remove(&key).unwrap_or_default(), health.get(&key).cloned().unwrap_or_default());
            let (endpoint, protocol) = (Some(route.shown_url()), Some(route.protocol));
            destinations.push(Lane { name: key.0, signal: key.1, endpoint, protocol, tally, health });
        }
        destinations.sort_by(|a, b| a.name.cmp(&b.name));
        let mut not_forwarded = BTreeMap::new();
        for ((name, signal), tally) in tallies {
            if name == NOWHERE {
                not_forwarded.insert(signal, tally.dropped);
            } else {
                let health = Health { state: State::Removed, last_error: None };
                destinations.push(Lane { name, signal, endpoint: None, protocol: None, tally, health });
            }
        }
        Self {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            pid: std::process::id(),
            started: hub.started,
            open_sessions: pipeline.open_sessions(),
            backlog_bytes: pipeline.store.backlog_bytes(),
            store_error: pipeline.store.trouble.clone(),
            received: pipeline.received.clone(),
            not_forwarded,
            destinations,
            settings: hub
                .rules
                .config
                .settings
                .shown()
                .into_iter()
                .map(|(name, value)| (name.to_owned(), value))
                .collect(),
        }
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

impl Lane {
    /// The dropped records that the destination was meant to have.
    pub fn lost(&self) -> u64 {
        let is_loss = |reason: &str| reason != UNSUPPORTED || self.signal == Signal::Traces;
        self.tally.dropped.iter().filter(|(reason, _)| is_loss(reason)).map(|(_, records)| records).sum()
    }

    pub fn drops(&self) -> String {
        let drops = self.tally.dropped.iter().map(|(reason, records)| format!("{records} {reason}"));
        drops.collect::<Vec<_>>().join(", ")
    }
}
