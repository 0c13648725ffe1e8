//! Answers in the encoding of the request, as OTLP has them.

use std::convert::Infallible;
use std::time::Duration;

use axum::Json;
use axum::body::Body;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use http_body_util::{BodyExt, Full};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use prost::Message;
use serde_json::json;

use crate::otlp::{DecodeError, grpc};
use crate::store;

const RETRY_AFTER: Duration = Duration::from_secs(1);
const PROTOBUF: (HeaderName, &str) = (header::CONTENT_TYPE, "application/x-protobuf");
const GRPC: [(&str, &str); 2] = [("content-type", "application/grpc"), ("grpc-accept-encoding", "gzip")];
const GRPC_ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Json,
    Protobuf,
    Grpc,
    Unknown,
}

impl Encoding {
    pub fn of(headers: &HeaderMap) -> Self {
        let content_type =
            headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let media_type = content_type.split(';').next().unwrap_or_default();
        match media_type.trim().to_lowercase().as_str() {
            "application/json" | "" => Self::Json,
            "application/x-protobuf" | "application/protobuf" => Self::Protobuf,
            "application/grpc" | "application/grpc+proto" => Self::Grpc,
            _ => Self::Unknown,
        }
    }

    /// The empty response that means full success.
    pub fn success(self) -> Response {
        match self {
            Self::Json | Self::Unknown => {
                ([(header::CONTENT_TYPE, "application/json")], "{}").into_response()
            }
            Self::Protobuf => ([PROTOBUF], "").into_response(),
            Self::Grpc => grpc_success(),
        }
    }
}

pub struct Refusal(pub StatusCode, pub String);

impl Refusal {
    pub fn new(status: StatusCode, message: impl ToString) -> Self {
        Self(status, message.to_string())
    }

    pub fn encode(self, encoding: Encoding) -> Response {
        let Self(status, message) = self;
        tracing::debug!("refused a request with {status}: {message}");
        let code = grpc_code(status);
        let retry_after = (status == StatusCode::SERVICE_UNAVAILABLE).then_some(RETRY_AFTER);
        let details = grpc::Status::new(code, message.clone(), retry_after).encode_to_vec();
        let mut response = match encoding {
            Encoding::Json | Encoding::Unknown => {
                (status, Json(json!({"code": code, "message": message}))).into_response()
            }
            Encoding::Protobuf => (status, [PROTOBUF], details).into_response(),
            Encoding::Grpc => return grpc_error(code, &message, &details),
        };
        if let Some(delay) = retry_after {
            response.headers_mut().insert(header::RETRY_AFTER, delay.as_secs().into());
        } else if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

fn grpc_code(status: StatusCode) -> i32 {
    match status.as_u16() {
        400 => grpc::INVALID_ARGUMENT,
        401 => grpc::UNAUTHENTICATED,
        403 => grpc::PERMISSION_DENIED,
        404 | 405 | 415 => grpc::UNIMPLEMENTED,
        408 => grpc::DEADLINE_EXCEEDED,
        413 => grpc::RESOURCE_EXHAUSTED,
        503 => grpc::UNAVAILABLE,
        _ => grpc::INTERNAL,
    }
}

fn grpc_success() -> Response {
    let mut trailers = HeaderMap::new();
    trailers.insert("grpc-status", grpc::OK.into());
    let empty_message = Full::new(Bytes::from(grpc::frame(&[], false)));
    let body = empty_message.with_trailers(async { Some(Ok::<_, Infallible>(trailers)) });
    (GRPC, Body::new(body)).into_response()
}

/// An error has no body, so its status goes in the headers.
fn grpc_error(code: i32, message: &str, details: &[u8]) -> Response {
    let status = [
        ("grpc-status", code.to_string()),
        ("grpc-message", utf8_percent_encode(message, GRPC_ESCAPED).to_string()),
        ("grpc-status-details-bin", STANDARD_NO_PAD.encode(details)),
    ];
    (GRPC, status, ()).into_response()
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        self.encode(Encoding::Json)
    }
}

impl From<DecodeError> for Refusal {
    fn from(error: DecodeError) -> Self {
        let status = match error {
            DecodeError::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            _ => StatusCode::BAD_REQUEST,
        };
        Self::new(status, error)
    }
}

impl From<store::Error> for Refusal {
    fn from(error: store::Error) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, error)
    }
}
