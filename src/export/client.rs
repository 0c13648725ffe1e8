//! The HTTP client for a destination, with its certificates and its proxy, and what to do when those fail.

use std::error::Error;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use hyper_util::client::proxy::matcher::Matcher;
use reqwest::{Certificate, Client, ClientBuilder, Identity, redirect};

use crate::config::routes::{Protocol, Route};

/// What rustls calls a fault in a certificate, and what it means to the user.
const CERTIFICATE_FAULTS: [(&str, &str); 5] = [
    (
        "CaUsedAsEndEntity",
        "the collector's certificate is marked as an authority; make it again with `openssl req -x509 \
         -addext basicConstraints=critical,CA:FALSE -addext subjectAltName=DNS:HOST`",
    ),
    (
        "UnsupportedCertVersion",
        "a certificate is X.509 version 1, and version 3 is needed; sign it again with `openssl x509 -req \
         -extfile FILE`, where FILE holds basicConstraints=CA:FALSE, and for a server subjectAltName=DNS:HOST",
    ),
    (
        "NotValidForName",
        "the collector's certificate does not name this host; make it again with \
         `-addext subjectAltName=DNS:HOST`, or IP:ADDRESS",
    ),
    (
        "UnknownIssuer",
        "the collector's certificate is from an unknown authority; name that authority's PEM file in the \
         destination's `certificate`, or in OTEL_EXPORTER_OTLP_CERTIFICATE",
    ),
    (
        "KeyMismatch",
        "the client key does not belong to the client certificate; name the key that it was made from",
    ),
];

/// A client that keeps no timer running, and follows no redirect, which would take headers elsewhere.
pub fn client_builder() -> ClientBuilder {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but is far lighter than aws-lc")]
    rustls::crypto::ring::default_provider().install_default().ok();
    let user_agent = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));
    Client::builder().user_agent(user_agent).redirect(redirect::Policy::none()).pool_idle_timeout(None)
}

/// The root cause of a failed request, without its URL.
pub fn describe(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return "no answer in time".to_owned();
    }
    let error = error.without_url();
    let mut root: &dyn Error = &error;
    while let Some(cause) = root.source() {
        root = cause;
    }
    let details = format!("{root:?}");
    match CERTIFICATE_FAULTS.iter().find(|(name, _)| details.contains(name)) {
        Some((_, advice)) => (*advice).to_owned(),
        None => root.to_string(),
    }
}

pub fn for_route(route: &Route) -> Result<Client> {
    let mut builder = client_builder();
    if route.is_loopback() {
        builder = builder.no_proxy();
    } else {
        check_proxy(route)?;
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
        builder = builder.identity(read_identity(certificate, key)?);
    }
    builder.build().map_err(|error| anyhow!("cannot set up TLS: {}", describe(error)))
}

/// An HTTP proxy gets a tunnel only for TLS, and cannot pass on bare HTTP/2.
fn check_proxy(route: &Route) -> Result<()> {
    if route.protocol != Protocol::Grpc || route.url.scheme() != "http" {
        return Ok(());
    }
    let Some(proxy) = Matcher::from_env().intercept(&route.url.as_str().parse()?) else { return Ok(()) };
    ensure!(
        proxy.uri().scheme_str().is_some_and(|scheme| scheme.starts_with("socks")),
        "gRPC without TLS cannot go through an HTTP proxy; add {} to NO_PROXY, or use an https endpoint \
         or the protocol http/protobuf",
        route.url.host_str().unwrap_or_default()
    );
    Ok(())
}

fn read_identity(certificate: &Path, key: &Path) -> Result<Identity> {
    let pem = [read(certificate)?, read(key)?].join(&b'\n');
    Identity::from_pem(&pem).with_context(|| {
        format!("{} and {} are not a PEM certificate and its key", certificate.display(), key.display())
    })
}

fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}
