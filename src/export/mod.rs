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
    patience: watch::Sender<Option<Duration>>,
}

impl Exporters {
    pub fn start(hub: &Arc<Hub>) -> anyhow::Result<Self> {
        let mut tasks = JoinSet::new();
        let patience = watch::Sender::new(None);
        for route in &hub.rules.routes {
            let retry = Retry::new(patience.subscribe());
            tasks.spawn(Lane::new(hub.clone(), route, retry).run());
        }
        Ok(Self { tasks, patience })
    }

    /// Sends what can be sent. The rest stays in the outbox.
    pub async fn flush(self, patience: Duration) {
        self.patience.send_replace(Some(patience));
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
    let mut probes = routes.iter().cloned().map(probe_route).collect::<JoinSet<_>>().join_all().await;
    probes.sort_by(|a, b| (&a.name, a.signal).cmp(&(&b.name, b.signal)));
    probes
}

async fn probe_route(route: Route) -> Probe {
    let reply = Transport::new(route.clone()).send(Default::default()).await;
    Probe {
        endpoint: route.shown_url(),
        name: route.destination,
        signal: route.signal,
        state: reply.verdict.state(),
        message: reply.message,
        is_implied: route.is_implied,
    }
}
