//! One request to one destination, in its protocol.

use std::error::Error;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use http::{HeaderValue, header};
use http_body_util::{BodyExt, Limited};
use reqwest::{Certificate, Client, ClientBuilder, Identity, redirect};

use super::reply::{Reply, Verdict};
use crate::config::routes::{Protocol, Route};
use crate::format;
use crate::otlp::{grpc, gzip, to_json};

const MAX_RESPONSE_BYTES: usize = 4 << 20;

pub struct Transport {
    pub route: Route,
    client: Client,
}

/// A client that keeps no timer running, and follows no redirect, which would take headers elsewhere.
pub fn client_builder() -> ClientBuilder {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but is far lighter than aws-lc")]
    rustls::crypto::ring::default_provider().install_default().ok();
    let agent = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));
    Client::builder().user_agent(agent).redirect(redirect::Policy::none()).pool_idle_timeout(None)
}

/// The root cause of a failed request, without its URL.
pub fn describe(error: reqwest::Error) -> String {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
    if error.is_timeout() {
        "no answer in time".to_owned()
    } else {
        causes.last().map(ToString::to_string).unwrap_or_default()
    }
}

impl Transport {
    pub fn new(route: Route) -> Result<Self> {
        let client = connect(&route).with_context(|| format!("destination {}", route.destination))?;
        Ok(Self { route, client })
    }

    pub async fn send(&self, request: Bytes) -> Reply {
        let Reply { verdict, mut message } = match self.encode(request).await {
            Ok(body) => self.post(body).await,
            Err(error) => {
                Reply { verdict: Verdict::Refused, message: format!("the batch cannot be encoded: {error}") }
            }
        };
        // A collector may quote the credential that it did not like.
        let values = self.route.headers.values().filter_map(|value| value.to_str().ok());
        let in_url = self.route.url.password().into_iter().chain(self.route.url.query());
        for secret in values.flat_map(str::split_whitespace).chain(in_url).filter(|secret| secret.len() > 3) {
            message = message.replace(secret, "(hidden)");
        }
        Reply { verdict, message: format::line(&message, 300) }
    }

    async fn encode(&self, request: Bytes) -> std::io::Result<Bytes> {
        let Route { signal, protocol, gzip, .. } = self.route;
        if protocol == Protocol::Protobuf && !gzip {
            return Ok(request);
        }
        let encode = move || {
            let plain = if protocol == Protocol::Json { to_json(signal, &request)?.into() } else { request };
            let packed = if gzip { gzip::deflate(&plain)?.into() } else { plain };
            Ok(if protocol == Protocol::Grpc { grpc::frame(&packed, gzip).into() } else { packed })
        };
        tokio::task::spawn_blocking(encode).await?
    }

    async fn post(&self, body: Bytes) -> Reply {
        let route = &self.route;
        let (content_type, encoding) = match route.protocol {
            Protocol::Protobuf => ("application/x-protobuf", "content-encoding"),
            Protocol::Json => ("application/json", "content-encoding"),
            Protocol::Grpc => ("application/grpc", "grpc-encoding"),
        };
        let mut headers = route.headers.clone();
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
        if route.protocol == Protocol::Grpc {
            headers.insert(header::TE, HeaderValue::from_static("trailers"));
        } else {
            headers.insert(header::CONTENT_LENGTH, body.len().into());
        }
        if route.gzip {
            headers.insert(encoding, HeaderValue::from_static("gzip"));
        }
        let (mut head, body) =
            match self.client.post(route.url.clone()).headers(headers).body(body).send().await {
                Ok(response) => http::Response::from(response).into_parts(),
                Err(error) => {
                    let verdict = if error.is_connect() || error.is_timeout() {
                        Verdict::Retry(None)
                    } else {
                        Verdict::Broken
                    };
                    return Reply { verdict, message: describe(error) };
                }
            };
        // The status stands even if the body that explains it is cut off or endless.
        let body = Limited::new(body, MAX_RESPONSE_BYTES).collect().await.unwrap_or_default();
        head.headers.extend(body.trailers().cloned().unwrap_or_default());
        let read = if route.protocol == Protocol::Grpc { Reply::of_grpc } else { Reply::of_http };
        read(head.status, &head.headers, &body.to_bytes())
    }
}

fn connect(route: &Route) -> Result<Client> {
    let read = |path: &Path| std::fs::read(path).with_context(|| format!("cannot read {}", path.display()));
    let mut builder = client_builder().timeout(route.timeout);
    if route.is_loopback() {
        builder = builder.no_proxy();
    }
    if route.protocol == Protocol::Grpc {
        builder = builder.http2_prior_knowledge();
    }
    if let Some(path) = &route.certificate {
        let authorities = Certificate::from_pem_bundle(&read(path)?).unwrap_or_default();
        ensure!(!authorities.is_empty(), "{} holds no PEM certificate", path.display());
        builder = builder.tls_certs_only(authorities);
    } else if route.url.scheme() == "http" {
        // The system's authorities would take megabytes, for nothing.
        builder = builder.tls_certs_only([]);
    }
    if let Some((certificate, key)) = &route.identity {
        let identity = Identity::from_pem(&[read(certificate)?, read(key)?].join(&b'\n'));
        let names = || {
            format!("{} and {} are not a PEM certificate and its key", certificate.display(), key.display())
        };
        builder = builder.identity(identity.with_context(names)?);
    }
    builder.build().context("cannot set up TLS; check its certificates")
}
