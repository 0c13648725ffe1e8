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

/// The lower half of a trace id, which is the id of its root span. The upper half follows from it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TraceId(pub u64);

impl TraceId {
    pub fn bytes(self) -> [u8; 16] {
        let upper = u128::from(derive(self.0, "trace"));
        (upper << 64 | u128::from(self.0)).to_be_bytes()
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
        Self { trace: TraceId(span.0), span }
    }

    /// Another span of the same trace.
    pub fn with_span(self, span: SpanId) -> Self {
        Self { span, ..self }
    }
}
