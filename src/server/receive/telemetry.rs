//! OTLP export requests, over HTTP and gRPC.

use axum::extract::{Request, State};
use axum::response::Response;
use http::{HeaderMap, Method, StatusCode};
use tracing::debug;

use super::Port;
use super::body::discard;
use super::refusal::{Encoding, Refusal};
use crate::otlp::{self, Signal, grpc, gzip};
use crate::pipeline::Feed;

pub(super) async fn receive(State(port): State<Port>, request: Request) -> Response {
    let encoding = Encoding::of(request.headers());
    match take(&port, request, encoding).await {
        Ok(()) => encoding.success(),
        Err(refusal) => refusal.encode(encoding),
    }
}

async fn take(port: &Port, request: Request, encoding: Encoding) -> Result<(), Refusal> {
    let (head, body) = request.into_parts();
    let checked = signal_of(&head.method, head.uri.path(), encoding)
        .and_then(|signal| Ok((signal, is_gzipped(&head.headers, encoding)?)));
    let (signal, gzipped) = match checked {
        Ok(checked) => checked,
        Err(refusal) => {
            discard(body);
            return Err(refusal);
        }
    };
    let body = port.budget.read(body).await?;
    debug!("{}: {} bytes", head.uri.path(), body.len());
    let body = match encoding {
        Encoding::Grpc => {
            let malformed = || Refusal::new(StatusCode::BAD_REQUEST, "the body is not one gRPC message");
            let (message, compressed) = grpc::unframe(&body).ok_or_else(malformed)?;
            if compressed { gzip::inflate(message)? } else { message.to_vec() }
        }
        _ if gzipped => gzip::inflate(&{ body })?,
        _ => body,
    };
    let requests = match signal {
        Some(signal) => vec![otlp::decode(signal, body)?],
        None => otlp::from_json(&{ body })?,
    };
    Ok(port.hub.write(|pipeline, now| pipeline.ingest(&requests, Feed::Live, now))?)
}

/// `None` for JSON, whose top-level key is a better guide than its path.
fn signal_of(method: &Method, path: &str, encoding: Encoding) -> Result<Option<Signal>, Refusal> {
    let by_path = path.trim_end_matches('/').rsplit_once("/v1/").and_then(|(_, name)| Signal::named(name));
    let by_method = Signal::ALL.into_iter().find(|signal| signal.grpc_path() == path);
    let is_ours = by_path.is_some() || path == "/" || path.starts_with("/v1/");
    let refuse = |status, message| Err(Refusal::new(status, message));
    match encoding {
        Encoding::Grpc if by_method.is_some() => Ok(by_method),
        Encoding::Grpc => refuse(StatusCode::NOT_FOUND, "only the Export methods of OTLP are here"),
        _ if !is_ours => refuse(
            StatusCode::NOT_FOUND,
            "nothing is here; OTLP goes to /v1/logs, /v1/metrics and /v1/traces",
        ),
        _ if method != Method::POST => refuse(StatusCode::METHOD_NOT_ALLOWED, "OTLP is sent with POST"),
        Encoding::Json => Ok(None),
        Encoding::Protobuf if by_path.is_some() => Ok(by_path),
        Encoding::Protobuf => refuse(
            StatusCode::NOT_FOUND,
            "protobuf does not name its signal; post it to /v1/logs, /v1/metrics or /v1/traces",
        ),
        Encoding::Unknown => refuse(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "set Content-Type to application/json or application/x-protobuf",
        ),
    }
}

fn is_gzipped(headers: &HeaderMap, encoding: Encoding) -> Result<bool, Refusal> {
    let name = if encoding == Encoding::Grpc { "grpc-encoding" } else { "content-encoding" };
    match &*headers.get(name).map(|value| value.as_bytes().to_ascii_lowercase()).unwrap_or_default() {
        b"" | b"identity" | b"none" => Ok(false),
        b"gzip" | b"x-gzip" => Ok(true),
        _ => Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "compress with gzip, or not at all")),
    }
}
