//! Tells `/status` and the log how a lane is doing. A state is logged when it begins, and not while it lasts.

use std::sync::Arc;

use tracing::{info, warn};

use crate::config::routes::Route;
use crate::otlp::Signal;
use crate::pipeline::health::{LastError, State};
use crate::pipeline::hub::Hub;

pub struct Reporter {
    hub: Arc<Hub>,
    destination: String,
    signal: Signal,
    url: String,
}

impl Reporter {
    pub fn new(hub: Arc<Hub>, route: &Route) -> Self {
        Self { hub, destination: route.destination.clone(), signal: route.signal, url: route.shown_url() }
    }

    pub fn working(&self) {
        let before = self.set_state(State::Ok, None);
        if !matches!(before, State::Ok | State::Untried) {
            info!("{} now accepts {}", self.url, self.signal);
        }
    }

    pub fn unreachable(&self, why: &str) {
        let is_logged = Signal::ALL.into_iter().any(|signal| self.state_of(signal) == State::Unreachable);
        self.set_state(State::Unreachable, Some(why));
        if !is_logged {
            info!("cannot reach {} ({why}); its data waits on disk", self.url);
        }
    }

    pub fn paused(&self, why: &str) {
        if self.set_state(State::Refusing, Some(why)) != State::Refusing {
            warn!("sending {} to {} is paused, and they wait on disk: {why}", self.signal, self.url);
        }
    }

    pub fn rejected(&self, why: &str) {
        if self.set_state(State::Refusing, Some(why)) != State::Refusing {
            warn!("{} refused {} ({why}); run `gemini-otel-interceptor doctor`", self.url, self.signal);
        }
    }

    pub fn dropped_record(&self, why: &str) {
        self.set_state(State::Ok, Some(why));
        warn!("one record is dropped: {} refuses it but accepts other {} ({why})", self.url, self.signal);
    }

    pub fn unsupported(&self, why: &str) {
        if self.set_state(State::Unsupported, Some(why)) != State::Unsupported {
            info!("{} takes no {}, so they are dropped", self.url, self.signal);
        }
    }

    /// The state of one of the destination's lanes.
    pub fn state_of(&self, signal: Signal) -> State {
        let lanes = self.hub.health.lock();
        lanes.get(&(self.destination.clone(), signal)).map(|health| health.state).unwrap_or_default()
    }

    /// Returns the previous state.
    fn set_state(&self, state: State, error: Option<&str>) -> State {
        let mut lanes = self.hub.health.lock();
        let health = lanes.entry((self.destination.clone(), self.signal)).or_default();
        if let Some(message) = error {
            health.last_error = Some(LastError { at: jiff::Timestamp::now(), message: message.to_owned() });
        }
        std::mem::replace(&mut health.state, state)
    }
}
