//! One request to one destination, in its protocol.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, header};
use http_body_util::{BodyExt, Limited};
use reqwest::Client;
use tracing::debug;

use super::client::{self, describe};
use super::reply::{Reply, Verdict, is_labelled_html};
use crate::config::routes::{Protocol, Route};
use crate::otlp::{Signal, grpc, gzip, to_json};
use crate::text::format;

const MAX_RESPONSE_BYTES: usize = 4 << 20;
const MAX_MESSAGE_CHARS: usize = 300;
/// Hiding anything shorter would garble ordinary words.
const SHORTEST_SECRET: usize = 4;
/// The slowest link that a large record is given time for.
const SLOWEST_BYTES_PER_SECOND: usize = 8 << 10;

pub struct Transport {
    pub route: Route,
    /// Made when it is needed, and thrown away with its connections when they are in doubt.
    client: Option<Client>,
    timeouts_in_a_row: u32,
}

impl Transport {
    pub fn new(route: Route) -> Self {
        Self { route, client: None, timeouts_in_a_row: 0 }
    }

    pub fn client(&mut self) -> Result<Client, Reply> {
        if let Some(client) = &self.client {
            return Ok(client.clone());
        }
        match client::for_route(&self.route) {
            Ok(client) => Ok(self.client.insert(client).clone()),
            Err(error) => Err(Reply::new(Verdict::Denied, format!("{error:#}"))),
        }
    }

    pub async fn send(&mut self, request: Bytes) -> Reply {
        let size = request.len();
        let mut reply = match self.encode(request).await {
            Ok(body) => self.post(body).await,
            Err(error) => Reply::new(Verdict::Refused, format!("the batch cannot be encoded: {error}")),
        };
        debug!("{}: {size} bytes of {}: {:?}", self.route.destination, self.route.signal, reply.verdict);
        self.adapt_to(reply.verdict);
        reply.message = format::line(&self.without_secrets(reply.message), MAX_MESSAGE_CHARS);
        reply
    }

    fn adapt_to(&mut self, verdict: Verdict) {
        let has_timed_out = verdict == Verdict::TimedOut;
        self.timeouts_in_a_row = if has_timed_out { self.timeouts_in_a_row.saturating_add(1) } else { 0 };
        // HTTP/2 gives up only the stream, and would use a dead connection for ever.
        let may_have_stalled = has_timed_out || verdict == Verdict::Broken;
        // The user may have mended a certificate, as the error told them to.
        let uses_pem_files = self.route.certificate.is_some() || self.route.identity.is_some();
        if may_have_stalled || (uses_pem_files && verdict == Verdict::Unavailable) {
            self.client = None;
        }
    }

    /// The time allowed covers the upload, so it doubles after each timeout, as far as the size explains.
    fn timeout_for(&self, body: &Bytes) -> Duration {
        let doubled = self.route.timeout.saturating_mul(2_u32.saturating_pow(self.timeouts_in_a_row));
        let slowest_upload = Duration::from_secs((body.len() / SLOWEST_BYTES_PER_SECOND) as u64);
        doubled.min(self.route.timeout.saturating_add(slowest_upload))
    }

    /// A collector may quote the credential that it did not like.
    fn without_secrets(&self, mut message: String) -> String {
        let mut secrets = Vec::new();
        for value in self.route.headers.values() {
            secrets.extend(value.to_str().unwrap_or_default().split_whitespace());
        }
        secrets.extend(self.route.url.password());
        secrets.extend(self.route.url.query());
        for secret in secrets {
            if secret.len() >= SHORTEST_SECRET {
                message = message.replace(secret, "(hidden)");
            }
        }
        message
    }

    async fn encode(&self, request: Bytes) -> std::io::Result<Bytes> {
        let Route { signal, protocol, gzip, .. } = self.route;
        if protocol == Protocol::Protobuf && !gzip {
            return Ok(request);
        }
        tokio::task::spawn_blocking(move || encode_body(request, signal, protocol, gzip)).await?
    }

    async fn post(&mut self, body: Bytes) -> Reply {
        let client = match self.client() {
            Ok(client) => client,
            Err(problem) => return problem,
        };
        let request = client.post(self.route.url.clone()).headers(self.headers_for(&body));
        match request.timeout(self.timeout_for(&body)).body(body).send().await {
            Ok(response) => read_reply(self.route.protocol, response).await,
            Err(error) if error.is_connect() => Reply::new(Verdict::Unavailable, describe(error)),
            Err(error) if error.is_timeout() => Reply::new(Verdict::TimedOut, describe(error)),
            Err(error) => Reply::new(Verdict::Broken, describe(error)),
        }
    }

    fn headers_for(&self, body: &Bytes) -> HeaderMap {
        let (content_type, encoding_header) = match self.route.protocol {
            Protocol::Protobuf => ("application/x-protobuf", "content-encoding"),
            Protocol::Json => ("application/json", "content-encoding"),
            Protocol::Grpc => ("application/grpc", "grpc-encoding"),
        };
        let mut headers = self.route.headers.clone();
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
        if self.route.protocol == Protocol::Grpc {
            headers.insert(header::TE, HeaderValue::from_static("trailers"));
        } else {
            headers.insert(header::CONTENT_LENGTH, body.len().into());
        }
        if self.route.gzip {
            headers.insert(encoding_header, HeaderValue::from_static("gzip"));
        }
        headers
    }
}

fn encode_body(
    mut body: Bytes,
    signal: Signal,
    protocol: Protocol,
    compress: bool,
) -> std::io::Result<Bytes> {
    if protocol == Protocol::Json {
        body = to_json(signal, &body)?.into();
    }
    if compress {
        body = gzip::deflate(&body)?.into();
    }
    if protocol == Protocol::Grpc {
        body = grpc::frame(&body, compress).into();
    }
    Ok(body)
}

async fn read_reply(protocol: Protocol, response: reqwest::Response) -> Reply {
    let (mut head, body) = http::Response::from(response).into_parts();
    let body = match Limited::new(body, MAX_RESPONSE_BYTES).collect().await {
        Ok(body) => body,
        Err(_) if head.status.is_success() && is_labelled_html(&head.headers) => {
            return Reply::web_page(head.status);
        }
        // The status stands even if the body that explains it is cut off or endless.
        Err(_) => Default::default(),
    };
    head.headers.extend(body.trailers().cloned().unwrap_or_default());
    let body = body.to_bytes();
    match protocol {
        Protocol::Grpc => Reply::of_grpc(head.status, &head.headers, &body),
        Protocol::Protobuf | Protocol::Json => Reply::of_http(head.status, &head.headers, &body),
    }
}
