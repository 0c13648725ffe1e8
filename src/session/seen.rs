//! Remembers the latest events, so that a batch that is sent twice counts once.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::event::{Event, Nanos};
use super::work::Anchor;

pub const REMEMBERED: usize = 256;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Seen {
    latest: BTreeMap<(Nanos, u64), Anchor>,
    /// Events up to this time have been forgotten, so any that comes again is taken for a repeat.
    horizon: Option<Nanos>,
}

pub enum Sighting {
    New,
    Repeat(Option<Anchor>),
}

impl Seen {
    pub fn check(&self, event: &Event) -> Sighting {
        match self.latest.get(&(event.at, event.fingerprint)) {
            Some(&anchor) => Sighting::Repeat(Some(anchor)),
            None if Some(event.at) <= self.horizon => Sighting::Repeat(None),
            None => Sighting::New,
        }
    }

    pub fn insert(&mut self, at: Nanos, fingerprint: u64, anchor: Anchor) {
        self.latest.insert((at, fingerprint), anchor);
        // More events of this same instant may be on their way, and must not pass for repeats.
        let oldest_is_now = self.latest.first_key_value().is_some_and(|(&(oldest, _), _)| oldest == at);
        let room = if oldest_is_now { 16 * REMEMBERED } else { REMEMBERED };
        while self.latest.len() > room {
            self.horizon = self.latest.pop_first().map(|((oldest, _), _)| oldest);
        }
    }
}
