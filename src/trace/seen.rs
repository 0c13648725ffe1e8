//! Remembers records, so that a batch that is sent twice counts once.

use super::{Fingerprint, SpanContext};
use crate::time::UnixTime;

/// Records that are remembered with their span.
const MAX_SIGHTINGS: usize = 256;
/// Older records, of which only a digest is kept. Past these, a repeat counts as new.
const MAX_DIGESTS: usize = 16_384;

#[derive(Debug, Default)]
pub struct Seen {
    /// In the order of their times.
    pub sightings: Vec<Sighting>,
    /// The lower halves of older fingerprints.
    pub digests: Vec<u32>,
    /// No record in `digests` is later than this.
    pub horizon: UnixTime,
}

#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    pub at: UnixTime,
    pub fingerprint: Fingerprint,
    pub span: SpanContext,
}

impl Seen {
    pub fn contains(&self, at: UnixTime, fingerprint: Fingerprint) -> bool {
        let is_old_repeat = || at <= self.horizon && self.digests.contains(&digest(fingerprint));
        self.place(at, fingerprint).is_ok() || is_old_repeat()
    }

    /// The span of a record that was seen lately.
    pub fn span_of(&self, at: UnixTime, fingerprint: Fingerprint) -> Option<SpanContext> {
        let place = self.place(at, fingerprint).ok()?;
        self.sightings.get(place).map(|sighting| sighting.span)
    }

    pub fn insert(&mut self, sighting: Sighting) {
        let Err(place) = self.place(sighting.at, sighting.fingerprint) else { return };
        self.sightings.insert(place, sighting);
        if self.sightings.len() > MAX_SIGHTINGS {
            let oldest = self.sightings.remove(0);
            self.horizon = self.horizon.max(oldest.at);
            self.digests.push(digest(oldest.fingerprint));
        }
        if self.digests.len() > MAX_DIGESTS {
            self.digests.remove(0);
        }
    }

    fn place(&self, at: UnixTime, fingerprint: Fingerprint) -> Result<usize, usize> {
        self.sightings.binary_search_by_key(&(at, fingerprint), |seen| (seen.at, seen.fingerprint))
    }
}

fn digest(fingerprint: Fingerprint) -> u32 {
    fingerprint.0 as u32
}
