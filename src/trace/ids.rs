//! Ids are hashes of the agent's records, so a replay, an import or a restart gives the same ones.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// One seed gives a different number for each purpose, and never zero, which is no valid id.
pub fn derive(seed: u64, purpose: impl AsRef<[u8]>) -> u64 {
    xxh3_64_with_seed(purpose.as_ref(), seed).max(1)
}

/// A hash of one record. It is the same whenever that record is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fingerprint(pub u64);

impl Fingerprint {
    /// The id of a span that this record starts, such as its `"turn"` or its `"call"`.
    pub fn span_id(self, purpose: &str) -> SpanId {
        SpanId(derive(self.0, purpose))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SpanId(pub u64);

impl SpanId {
    /// The id of a span that has no record of its own.
    pub fn child(self, purpose: impl AsRef<[u8]>) -> Self {
        Self(derive(self.0, purpose))
    }

    pub fn bytes(self) -> [u8; 8] {
        self.0.to_be_bytes()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TraceId(pub u128);

impl TraceId {
    /// The lower half is the id of the root span, and the upper half follows from it.
    pub fn of_root(span: SpanId) -> Self {
        Self::from_halves((derive(span.0, "trace"), span.0))
    }

    pub fn from_halves((upper, lower): (u64, u64)) -> Self {
        Self(u128::from(upper) << 64 | u128::from(lower))
    }

    pub fn halves(self) -> (u64, u64) {
        ((self.0 >> 64) as u64, self.0 as u64)
    }

    pub fn bytes(self) -> [u8; 16] {
        self.0.to_be_bytes()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SpanContext {
    pub trace: TraceId,
    pub span: SpanId,
}

impl SpanContext {
    /// The root of a new trace.
    pub fn root(span: SpanId) -> Self {
        Self { trace: TraceId::of_root(span), span }
    }

    /// The span that a W3C `traceparent` names. `None` if it is not valid.
    pub fn from_traceparent(traceparent: &str) -> Option<Self> {
        let mut fields = traceparent.trim().split('-');
        let [version] = hex::FromHex::from_hex(fields.next()?).ok()?;
        let trace = u128::from_be_bytes(hex::FromHex::from_hex(fields.next()?).ok()?);
        let span = u64::from_be_bytes(hex::FromHex::from_hex(fields.next()?).ok()?);
        let [_flags] = hex::FromHex::from_hex(fields.next()?).ok()?;
        // Only a later version may have more fields.
        let is_well_formed = version != 0xff && (version > 0 || fields.next().is_none());
        (is_well_formed && trace != 0 && span != 0)
            .then_some(Self { trace: TraceId(trace), span: SpanId(span) })
    }

    /// Another span of the same trace.
    pub fn with_span(self, span: SpanId) -> Self {
        Self { span, ..self }
    }
}
