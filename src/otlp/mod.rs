//! The OTLP wire formats.
//!
//! Inside the daemon a request is always protobuf bytes that [`decode`] has checked. They are read
//! in place, so a 40 MB attribute is never built into a message, and what the daemon does not
//! understand is forwarded as it came.

pub mod attributes;
pub mod batch;
mod from_json;
pub mod grpc;
pub mod gzip;
mod json_string;
pub mod json_text;
pub mod metric;
mod repeated_lists;
pub mod rewrite;
mod schema;
pub mod span;
#[cfg(test)]
mod tests;
mod to_json;
pub mod wire;

use serde::{Deserialize, Serialize};

pub use from_json::{from_json, starts_like_request};
pub use json_string::mend_json;
pub use to_json::to_json;

/// The largest request, after decompression.
pub const MAX_REQUEST_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Signal {
    Traces,
    Logs,
    Metrics,
}

impl Signal {
    pub const ALL: [Self; 3] = [Self::Traces, Self::Logs, Self::Metrics];

    pub fn name(self) -> &'static str {
        match self {
            Self::Traces => "traces",
            Self::Logs => "logs",
            Self::Metrics => "metrics",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|signal| signal.name() == name)
    }

    pub fn grpc_path(self) -> &'static str {
        match self {
            Self::Traces => "/opentelemetry.proto.collector.trace.v1.TraceService/Export",
            Self::Logs => "/opentelemetry.proto.collector.logs.v1.LogsService/Export",
            Self::Metrics => "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export",
        }
    }
}

impl std::fmt::Display for Signal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.name())
    }
}

/// An export request in protobuf.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub signal: Signal,
    pub body: Vec<u8>,
}

#[derive(Debug, thiserror::Error)]
pub enum DecodeError {
    #[error("the request is larger than 64 MiB after decompression; send smaller batches")]
    TooLarge,
    #[error("the body is not valid gzip ({0}); check the sender's compression setting")]
    Gzip(std::io::Error),
    #[error("the body is not OTLP/JSON: expected {expected} at byte {at}")]
    Json { expected: &'static str, at: usize },
    #[error("the body is not OTLP protobuf; check the sender's protocol and Content-Type")]
    Protobuf,
    #[error("a value is nested too deeply; flatten it")]
    TooDeep,
}

/// Checks a protobuf request, and mends what a strict receiver would refuse the whole batch for.
pub fn decode(signal: Signal, body: Vec<u8>) -> Result<Request, DecodeError> {
    let body = rewrite::mend(signal, &body)?.unwrap_or(body);
    Ok(Request { signal, body })
}
