//! What a collector's answer means, by the OTLP specification.

use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use http::{HeaderMap, StatusCode, header};
use percent_encoding::percent_decode;
use prost::Message;

use crate::otlp::grpc;
use crate::status::State;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Taken {
        rejected: u64,
    },
    /// Try again, and not before this long if it says.
    Retry(Option<Duration>),
    /// The connection was made, and broke before an answer.
    Broken,
    TooLarge,
    Unsupported,
    Refused,
}

impl Verdict {
    pub fn state(self) -> State {
        match self {
            Self::Taken { rejected: 0 } => State::Ok,
            Self::Retry(_) | Self::Broken => State::Unreachable,
            Self::Unsupported => State::Unsupported,
            Self::Taken { .. } | Self::TooLarge | Self::Refused => State::Refusing,
        }
    }
}

pub struct Reply {
    pub verdict: Verdict,
    pub message: String,
}

/// The response of any of the three signals.
#[derive(Message)]
struct Response {
    #[prost(message, required, tag = "1")]
    partial_success: PartialSuccess,
}

#[derive(Message)]
struct PartialSuccess {
    #[prost(uint64, tag = "1")]
    rejected: u64,
    #[prost(string, tag = "2")]
    message: String,
}

impl Reply {
    pub fn of_http(status: StatusCode, headers: &HeaderMap, body: &[u8]) -> Self {
        let json = serde_json::from_slice::<serde_json::Value>(body).ok();
        let verdict = match status.as_u16() {
            200..300 => {
                return Self::taken(
                    json.map_or_else(|| partial_success(body), |json| json_partial_success(&json)),
                );
            }
            429 | 502 | 503 | 504 => Verdict::Retry(retry_after(headers)),
            413 => Verdict::TooLarge,
            404 | 405 => Verdict::Unsupported,
            _ => Verdict::Refused,
        };
        let said = json.and_then(|json| Some(json.get("message")?.as_str()?.to_owned()));
        let said = said.or_else(|| grpc::Status::decode(body).ok().map(|status| status.message));
        let said = said.unwrap_or_else(|| String::from_utf8_lossy(body).into_owned());
        Self { verdict, message: format!("HTTP {status} {said}") }
    }

    /// `headers` holds the trailers too.
    pub fn of_grpc(status: StatusCode, headers: &HeaderMap, body: &[u8]) -> Self {
        let header = |name| headers.get(name).map(|value| value.as_bytes()).unwrap_or_default();
        let Some(code) = str::from_utf8(header("grpc-status")).ok().and_then(|code| code.parse().ok()) else {
            let cut_off =
                Self { verdict: Verdict::Broken, message: "the answer has no gRPC status".to_owned() };
            return if status.is_success() { cut_off } else { Self::of_http(status, headers, body) };
        };
        let said = percent_decode(header("grpc-message")).decode_utf8_lossy();
        let details = String::from_utf8_lossy(header("grpc-status-details-bin"));
        let details = STANDARD_NO_PAD.decode(details.trim_end_matches('=')).unwrap_or_default();
        let delay = grpc::Status::decode(&*details).ok().and_then(|status| status.retry_after());
        let is_about_size = delay.is_none() && (said.contains("large") || said.contains("size"));
        let verdict = match code {
            grpc::OK => return Self::taken(partial_success(grpc::unframe(body).unwrap_or_default().0)),
            // The first is what grpc-go says of a message past its limit, and the second what tonic says.
            grpc::RESOURCE_EXHAUSTED | grpc::OUT_OF_RANGE if is_about_size => Verdict::TooLarge,
            grpc::RESOURCE_EXHAUSTED if delay.is_some() => Verdict::Retry(delay),
            grpc::CANCELLED
            | grpc::DEADLINE_EXCEEDED
            | grpc::ABORTED
            | grpc::OUT_OF_RANGE
            | grpc::UNAVAILABLE
            | grpc::DATA_LOSS => Verdict::Retry(delay),
            grpc::UNIMPLEMENTED => Verdict::Unsupported,
            _ => Verdict::Refused,
        };
        Self { verdict, message: format!("gRPC status {code} {said}") }
    }

    fn taken(PartialSuccess { rejected, message }: PartialSuccess) -> Self {
        let message =
            if rejected > 0 { format!("{rejected} records were rejected: {message}") } else { message };
        Self { verdict: Verdict::Taken { rejected }, message }
    }
}

/// Some backends answer with a body that is not OTLP, and mean success.
fn partial_success(body: &[u8]) -> PartialSuccess {
    Response::decode(body).unwrap_or_default().partial_success
}

fn json_partial_success(response: &serde_json::Value) -> PartialSuccess {
    let partial = &response["partialSuccess"];
    let counts = ["rejectedSpans", "rejectedLogRecords", "rejectedDataPoints"].map(|key| &partial[key]);
    let rejected = counts.iter().find_map(|count| count.as_u64().or_else(|| count.as_str()?.parse().ok()));
    PartialSuccess {
        rejected: rejected.unwrap_or(0),
        message: partial["errorMessage"].as_str().unwrap_or_default().to_owned(),
    }
}

fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().ok().map(Duration::from_secs).or_else(until_date)
}
