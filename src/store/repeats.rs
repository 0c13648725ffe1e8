//! Span ids are hashes of records, so an import can bring a span that the history has already.
//!
//! - Of two copies the [fuller](Fullness) stays, whichever came first. Of two that are as full, the stored one.
//! - The end of a file cuts off what was open. A span that was left unfinished there is a guess, and goes
//!   once a copy of its parent has seen further without bringing it.

use std::collections::{HashMap, HashSet};

use super::chunks::{SPAN_ID_BYTES, only, rows_of};
use super::spans::{Kind, StoredSpan, spans_in};
use super::{Body, Result, Txn};
use crate::otlp::attributes::Any;
use crate::time::UnixTime;
use crate::trace::{EndReason, names};

/// How much a copy of a span knows. An earlier field weighs more than all later ones.
#[derive(PartialEq, PartialOrd)]
struct Fullness {
    tokens: f64,
    calls: f64,
    has_ended: bool,
    /// A file that lacks the start of its session counts too few turns.
    turn_number: f64,
    seen_until: UnixTime,
    has_own_end_reason: bool,
    bytes: usize,
}

impl Fullness {
    fn of(span: &StoredSpan<'_>, cut_off_at: Option<UnixTime>) -> Self {
        let totals = span.find(names::TOTAL_TOKENS).or(span.find(names::TOTAL_COUNT));
        let end_reason = span.find(names::SESSION_END_REASON).or(span.find(names::TURN_END_REASON));
        Self {
            tokens: totals.and_then(Any::number).or(span.number(names::LLM_TOTAL_TOKENS)).unwrap_or(0.0),
            calls: span.number(names::TURN_CALLS).or(span.number(names::SESSION_CALLS)).unwrap_or(0.0),
            has_ended: !is_unfinished(span),
            turn_number: span.number(names::TURN_NUMBER).unwrap_or(0.0),
            seen_until: seen_until(cut_off_at),
            has_own_end_reason: end_reason.and_then(Any::text) != Some(EndReason::Imported.name()),
            bytes: span.encoded.len(),
        }
    }
}

fn seen_until(cut_off_at: Option<UnixTime>) -> UnixTime {
    cut_off_at.unwrap_or(UnixTime::MAX)
}

/// A turn is never so: its outcome is that of its latest call, which may change either way.
fn is_unfinished(span: &StoredSpan<'_>) -> bool {
    let outcome = span.find(names::OUTCOME).and_then(Any::text);
    span.kind != Kind::Turn && matches!(outcome, Some("unfinished" | "unanswered"))
}

/// What is known of a chunk without unpacking it.
struct Listing {
    id: i64,
    span_ids: Vec<u8>,
    cut_off_at: Option<UnixTime>,
}

impl Listing {
    fn span_ids(&self) -> impl Iterator<Item = &[u8]> {
        self.span_ids.chunks_exact(SPAN_ID_BYTES)
    }
}

/// The spans that have just come, while they are held against the stored ones.
struct Arrival<'a> {
    /// Those that no stored copy has beaten so far.
    spans: HashMap<&'a [u8], StoredSpan<'a>>,
    cut_off_at: Option<UnixTime>,
}

pub(super) struct Reconciled {
    /// The spans to add.
    pub request: Vec<u8>,
    pub has_removed_spans: bool,
}

impl Txn<'_> {
    /// Removes the stored spans that `request` supersedes, and leaves out of it those that add nothing.
    pub(super) fn reconcile(
        &self,
        session: i64,
        request: &[u8],
        cut_off_at: Option<UnixTime>,
    ) -> Result<Reconciled> {
        let listings = self.listings(session)?;
        let spans = spans_in(request).map(|span| (span.id, span)).collect();
        let mut arrival = Arrival { spans, cut_off_at };
        let mut superseded = self.compare_copies(&listings, &mut arrival)?;
        self.drop_guesses(&listings, &mut arrival, &mut superseded)?;
        for listing in &listings {
            if listing.span_ids().any(|id| superseded.contains(id)) {
                self.remove_spans(listing, &superseded)?;
            }
        }
        Ok(Reconciled {
            request: only(request, |id| arrival.spans.contains_key(id)),
            has_removed_spans: !superseded.is_empty(),
        })
    }

    fn listings(&self, session: i64) -> Result<Vec<Listing>> {
        let mut select =
            self.db.prepare_cached("SELECT id, span_ids, cut_off_at FROM chunks WHERE id BETWEEN ? AND ?")?;
        let rows = select.query_map(rows_of(session), |row| {
            let (id, span_ids, cut_off_at) = row.try_into()?;
            Ok(Listing { id, span_ids, cut_off_at })
        })?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
    }

    /// Returns the ids of the stored spans that have lost. New spans that have lost leave `arrival`.
    fn compare_copies(&self, listings: &[Listing], arrival: &mut Arrival<'_>) -> Result<HashSet<Vec<u8>>> {
        let mut superseded = HashSet::new();
        for listing in listings {
            if !listing.span_ids().any(|id| arrival.spans.contains_key(id)) {
                continue;
            }
            for stored in spans_in(&self.chunk(listing.id)?) {
                let Some(new) = arrival.spans.get(stored.id) else { continue };
                if Fullness::of(new, arrival.cut_off_at) > Fullness::of(&stored, listing.cut_off_at) {
                    superseded.insert(stored.id.to_vec());
                } else {
                    arrival.spans.remove(stored.id);
                }
            }
        }
        Ok(superseded)
    }

    fn drop_guesses(
        &self,
        listings: &[Listing],
        arrival: &mut Arrival<'_>,
        superseded: &mut HashSet<Vec<u8>>,
    ) -> Result<()> {
        let mut seen: HashMap<&[u8], UnixTime> = HashMap::new();
        for listing in listings {
            seen.extend(listing.span_ids().map(|id| (id, seen_until(listing.cut_off_at))));
        }
        seen.extend(arrival.spans.keys().map(|&id| (id, seen_until(arrival.cut_off_at))));

        arrival.spans.retain(|_, new| !is_refuted(new, &seen));
        for listing in listings.iter().filter(|listing| listing.cut_off_at.is_some()) {
            let request = self.chunk(listing.id)?;
            let refuted = spans_in(&request).filter(|stored| is_refuted(stored, &seen));
            superseded.extend(refuted.map(|stored| stored.id.to_vec()));
        }
        Ok(())
    }

    fn remove_spans(&self, listing: &Listing, ids: &HashSet<Vec<u8>>) -> Result<()> {
        let rest = only(&self.chunk(listing.id)?, |id| !ids.contains(id));
        self.delete_chunks([listing.id, listing.id])?;
        let spans: Vec<StoredSpan<'_>> = spans_in(&rest).collect();
        if !spans.is_empty() {
            self.add_chunk(listing.id, &spans, &Body::new(&rest), listing.cut_off_at)?;
        }
        Ok(())
    }
}

/// `seen` tells how far the fullest copy of each span has seen. A span is finished no later than its
/// parent, so a true one would have come again by now.
fn is_refuted(span: &StoredSpan<'_>, seen: &HashMap<&[u8], UnixTime>) -> bool {
    let is_guess = matches!(span.kind, Kind::Tool | Kind::Approval) && is_unfinished(span);
    is_guess && seen.get(span.id) < seen.get(span.parent)
}
