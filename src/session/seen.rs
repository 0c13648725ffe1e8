//! Remembers events, so that a batch that is sent twice counts once.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::event::{Event, Nanos};
use super::work::Anchor;

/// Events that are remembered with their span.
pub const REMEMBERED: usize = 256;
/// Older events, of which only a digest is kept. Past these, a repeat counts as new.
const MAX_DIGESTS: usize = 16_384;
const DIGEST_BYTES: usize = 4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Seen {
    latest: BTreeMap<(Nanos, u64), Anchor>,
    /// No event in `digests` is later than this.
    horizon: Option<Nanos>,
    #[serde(default)]
    digests: Bytes,
}

pub enum Sighting {
    New,
    Repeat(Option<Anchor>),
}

fn digest(fingerprint: u64) -> [u8; DIGEST_BYTES] {
    (fingerprint as u32).to_le_bytes()
}

impl Seen {
    pub fn check(&self, event: &Event) -> Sighting {
        if let Some(&anchor) = self.latest.get(&(event.at, event.fingerprint)) {
            return Sighting::Repeat(Some(anchor));
        }
        let may_be_older = Some(event.at) <= self.horizon;
        if may_be_older && self.digests.as_chunks().0.contains(&digest(event.fingerprint)) {
            return Sighting::Repeat(None);
        }
        Sighting::New
    }

    pub fn insert(&mut self, at: Nanos, fingerprint: u64, anchor: Anchor) {
        self.latest.insert((at, fingerprint), anchor);
        if self.latest.len() <= REMEMBERED {
            return;
        }
        let Some(((oldest_at, oldest), _)) = self.latest.pop_first() else { return };
        self.horizon = self.horizon.max(Some(oldest_at));
        let mut digests = Vec::from(std::mem::take(&mut self.digests));
        digests.extend(digest(oldest));
        digests.drain(..digests.len().saturating_sub(MAX_DIGESTS * DIGEST_BYTES));
        self.digests = digests.into();
    }
}
