//! Drains the outbox: one task for each signal of each destination, so that none holds up another.
//!
//! A row leaves the outbox only after its destination has answered. A crash in between sends it again.

mod client;
mod control;
mod health;
mod lane;
mod queue;
mod reply;
mod retry;
mod transport;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::config::routes::Route;
use crate::otlp::Signal;
use crate::pipeline::health::State;
use crate::pipeline::hub::Hub;
pub use client::{client_builder, describe};
use lane::Lane;
use retry::Retry;
use transport::Transport;

pub struct Exporters {
    tasks: JoinSet<()>,
    /// Once set, a lane ends when it is empty or has been failing for this long.
    flush_timeout: watch::Sender<Option<Duration>>,
}

impl Exporters {
    pub fn start(hub: &Arc<Hub>) -> anyhow::Result<Self> {
        let mut tasks = JoinSet::new();
        let flush_timeout = watch::Sender::new(None);
        for route in &hub.rules.routes {
            let retry = Retry::new(flush_timeout.subscribe());
            tasks.spawn(Lane::new(hub.clone(), route, retry).run());
        }
        Ok(Self { tasks, flush_timeout })
    }

    /// Sends what can be sent. A lane that has been failing for `timeout` leaves the rest in the outbox.
    pub async fn flush(self, timeout: Duration) {
        self.flush_timeout.send_replace(Some(timeout));
        self.tasks.join_all().await;
    }
}

/// How a destination answers an empty request.
#[derive(Serialize, Deserialize)]
pub struct Probe {
    pub name: String,
    pub signal: Signal,
    pub endpoint: String,
    pub state: State,
    pub message: String,
    /// Nobody asked for this destination, so it need not be there.
    pub is_implied: bool,
}

pub async fn probe(routes: &[Route]) -> Vec<Probe> {
    let tasks: JoinSet<Probe> = routes.iter().cloned().map(probe_route).collect();
    let mut probes = tasks.join_all().await;
    probes.sort_by(|a, b| (&a.name, a.signal).cmp(&(&b.name, b.signal)));
    probes
}

async fn probe_route(route: Route) -> Probe {
    let reply = Transport::new(route.clone()).send(Bytes::new()).await;
    Probe {
        endpoint: route.shown_url(),
        name: route.destination,
        signal: route.signal,
        state: reply.verdict.state(),
        message: reply.message,
        is_implied: route.is_implied,
    }
}
