//! What a collector's answer means. What to do about it is up to the lane.

use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use http::{HeaderMap, StatusCode, header};
use percent_encoding::percent_decode;
use prost::Message;

use crate::otlp::grpc;
use crate::pipeline::health::State;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Accepted {
        rejected: u64,
    },
    /// The destination is down or busy.
    Unavailable,
    /// The connection was made, and broke before an answer.
    Broken,
    /// The destination hangs, or the link is too slow for the request.
    TimedOut,
    /// The fault is in credentials, a quota or the client's own set-up, and never in a record.
    Denied,
    TooLarge,
    /// There is no route for the signal.
    Unsupported,
    /// The fault may be a record's, or the destination's.
    Refused,
}

impl Verdict {
    pub fn state(self) -> State {
        match self {
            Self::Accepted { rejected: 0 } => State::Ok,
            Self::Unavailable | Self::Broken | Self::TimedOut => State::Unreachable,
            Self::Unsupported => State::Unsupported,
            Self::Accepted { .. } | Self::Denied | Self::TooLarge | Self::Refused => State::Refusing,
        }
    }

    pub fn is_accepted(self) -> bool {
        matches!(self, Self::Accepted { .. })
    }

    /// The two ways in which a server turns down a large body.
    pub fn is_about_size(self) -> bool {
        matches!(self, Self::TooLarge | Self::Broken)
    }
}

#[derive(Clone)]
pub struct Reply {
    pub verdict: Verdict,
    pub message: String,
    /// The wait that the destination asked for.
    pub retry_after: Option<Duration>,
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
    pub fn new(verdict: Verdict, message: String) -> Self {
        Self { verdict, message, retry_after: None }
    }

    pub fn web_page(status: StatusCode) -> Self {
        let message = format!(
            "HTTP {status} with a web page, which a collector would not send; check the endpoint, and \
             whether your network requires a login"
        );
        Self::new(Verdict::Refused, message)
    }

    pub fn of_http(status: StatusCode, headers: &HeaderMap, body: &[u8]) -> Self {
        if status.is_success() {
            return Self::of_success(status, headers, body);
        }
        let explanation = error_text(body);
        let verdict = match status.as_u16() {
            401 | 402 | 407 | 511 => Verdict::Denied,
            404 | 405 => Verdict::Unsupported,
            408 => Verdict::TimedOut,
            413 => Verdict::TooLarge,
            // The Collector's answer to a body past its limit.
            400 if explanation.contains("too large") => Verdict::TooLarge,
            429 | 502..600 => Verdict::Unavailable,
            _ => Verdict::Refused,
        };
        Self { verdict, message: format!("HTTP {status} {explanation}"), retry_after: retry_after(headers) }
    }

    fn of_success(status: StatusCode, headers: &HeaderMap, body: &[u8]) -> Self {
        match serde_json::from_slice(body) {
            Ok(json) => Self::accepted(json_partial_success(&json)),
            Err(_) if is_web_page(headers, body) => Self::web_page(status),
            Err(_) => Self::accepted(partial_success(body)),
        }
    }

    /// `headers` holds the trailers too.
    pub fn of_grpc(status: StatusCode, headers: &HeaderMap, body: &[u8]) -> Self {
        let Some(code) = grpc_code(headers) else {
            if !status.is_success() || is_web_page(headers, body) {
                return Self::of_http(status, headers, body);
            }
            return Self::new(Verdict::Broken, "the answer has no gRPC status".to_owned());
        };
        let explanation = percent_decode(header_bytes(headers, "grpc-message")).decode_utf8_lossy();
        let delay = grpc_retry_after(headers);
        let is_about_size =
            delay.is_none() && (explanation.contains("large") || explanation.contains("size"));
        let verdict = match code {
            grpc::OK => {
                let (response, _is_compressed) = grpc::unframe(body).unwrap_or_default();
                return Self::accepted(partial_success(response));
            }
            // The first is what grpc-go says of a message past its limit, and the second what tonic says.
            grpc::RESOURCE_EXHAUSTED | grpc::OUT_OF_RANGE if is_about_size => Verdict::TooLarge,
            grpc::RESOURCE_EXHAUSTED if delay.is_some() => Verdict::Unavailable,
            grpc::RESOURCE_EXHAUSTED | grpc::UNAUTHENTICATED => Verdict::Denied,
            grpc::DEADLINE_EXCEEDED => Verdict::TimedOut,
            grpc::CANCELLED | grpc::ABORTED | grpc::OUT_OF_RANGE | grpc::UNAVAILABLE | grpc::DATA_LOSS => {
                Verdict::Unavailable
            }
            grpc::UNIMPLEMENTED => Verdict::Unsupported,
            _ => Verdict::Refused,
        };
        Self { verdict, message: format!("gRPC status {code} {explanation}"), retry_after: delay }
    }

    fn accepted(PartialSuccess { rejected, message }: PartialSuccess) -> Self {
        let message =
            if rejected > 0 { format!("{rejected} records were rejected: {message}") } else { message };
        Self::new(Verdict::Accepted { rejected }, message)
    }
}

/// Empty if the header is missing.
fn header_bytes<'a>(headers: &'a HeaderMap, name: &str) -> &'a [u8] {
    headers.get(name).map(|value| value.as_bytes()).unwrap_or_default()
}

fn grpc_code(headers: &HeaderMap) -> Option<i32> {
    headers.get("grpc-status")?.to_str().ok()?.parse().ok()
}

fn grpc_retry_after(headers: &HeaderMap) -> Option<Duration> {
    let encoded = headers.get("grpc-status-details-bin")?.to_str().ok()?;
    let details = STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')).ok()?;
    grpc::Status::decode(&*details).ok()?.retry_after()
}

pub fn is_labelled_html(headers: &HeaderMap) -> bool {
    let content_type = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    content_type.is_some_and(|content_type| content_type.to_lowercase().contains("html"))
}

/// The label alone does not tell, as some frameworks put it on a bare "OK".
fn is_web_page(headers: &HeaderMap, body: &[u8]) -> bool {
    if is_labelled_html(headers) && body.contains(&b'<') {
        return true;
    }
    let text = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body).trim_ascii_start();
    // A partial success of 60 bytes begins with a newline and `<` too.
    text.starts_with(b"<") && Response::decode(body).is_err()
}

fn error_text(body: &[u8]) -> String {
    if let Ok(json) = serde_json::from_slice::<serde_json::Value>(body)
        && let Some(message) = json["message"].as_str()
    {
        return message.to_owned();
    }
    match grpc::Status::decode(body) {
        Ok(status) => status.message,
        Err(_) => String::from_utf8_lossy(body).into_owned(),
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
    if let Ok(seconds) = text.parse() {
        return Some(Duration::from_secs(seconds));
    }
    let date = httpdate::parse_http_date(text).ok()?;
    date.duration_since(SystemTime::now()).ok()
}
