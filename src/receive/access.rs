//! Who may talk to the daemon. A web page can neither post nor read, even by rebinding its name.

use std::net::IpAddr;
use std::sync::Arc;

use anyhow::anyhow;
use axum::Form;
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use http::uri::Authority;
use http::{HeaderMap, HeaderName, Method, StatusCode, header};
use serde::Deserialize;
use subtle::ConstantTimeEq;

use super::body::discard;
use super::refusal::{Encoding, Refusal};
use crate::config::Settings;
use crate::{process, viewer};

const LOCAL_NAMES: [&str; 3] = ["localhost", "host.docker.internal", "host.containers.internal"];

pub struct Access {
    names: Vec<String>,
    /// It listens beyond loopback, where its addresses are not known. No page can rebind an address.
    takes_any_address: bool,
    token: Option<String>,
    /// What a browser gets for the token. It allows reading only, and ends with the daemon.
    cookie: String,
}

#[derive(Deserialize)]
pub struct Login {
    token: String,
}

impl Access {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let (is_local, token) =
            (settings.host.is_loopback(), settings.auth_token.as_ref().map(|token| token.0.clone()));
        let own_name = (!is_local).then(process::host_name);
        let names =
            LOCAL_NAMES.into_iter().chain(settings.allowed_hosts.iter().chain(&own_name).map(String::as_str));
        let mut secret = [0; 32];
        getrandom::fill(&mut secret)
            .map_err(|error| anyhow!("the system gives no random numbers: {error}"))?;
        let cookie = format!("viewer{}={}", settings.port, hex::encode(secret));
        Ok(Self { names: names.filter_map(host_of).collect(), takes_any_address: !is_local, token, cookie })
    }

    fn check(&self, request: &Request) -> Result<(), Refusal> {
        let (headers, path) = (request.headers(), request.uri().path());
        let authority = request
            .uri()
            .authority()
            .map(Authority::as_str)
            .or(text(headers, header::HOST))
            .unwrap_or_default();
        if !host_of(authority).is_some_and(|host| self.is_own(&host)) {
            return Err(Refusal::new(
                StatusCode::FORBIDDEN,
                "the Host is not this daemon's; if it should be, add it to allowed_hosts",
            ));
        }
        let is_own_page = |origin: &str| {
            origin.split_once("://").is_some_and(|(_, rest)| rest.eq_ignore_ascii_case(authority))
        };
        if headers.contains_key(header::ORIGIN) && !text(headers, header::ORIGIN).is_some_and(is_own_page) {
            return Err(Refusal::new(StatusCode::FORBIDDEN, "requests from other sites' pages are refused"));
        }
        if self.token.is_none() || path == "/health" || viewer::is_public(path) {
            return Ok(());
        }
        let credentials = text(headers, header::AUTHORIZATION).and_then(|value| value.split_once(' '));
        let has_token = credentials
            .is_some_and(|(scheme, token)| scheme.eq_ignore_ascii_case("bearer") && self.is_token(token));
        let mut cookies = text(headers, header::COOKIE).unwrap_or_default().split(';');
        if has_token || request.method() == Method::GET && cookies.any(|cookie| is_same(cookie, &self.cookie))
        {
            return Ok(());
        }
        Err(Refusal::new(
            StatusCode::UNAUTHORIZED,
            "send the daemon's auth_token as `Authorization: Bearer TOKEN`",
        ))
    }

    fn is_own(&self, host: &str) -> bool {
        let is_own_address =
            |ip: IpAddr| self.takes_any_address || ip.to_canonical().is_loopback() || ip.is_unspecified();
        host.trim_matches(['[', ']']).parse().is_ok_and(is_own_address)
            || self.names.iter().any(|name| name == host)
    }

    fn is_token(&self, given: &str) -> bool {
        self.token.as_ref().is_some_and(|token| is_same(given, token))
    }
}

fn is_same(given: &str, secret: &str) -> bool {
    given.trim().as_bytes().ct_eq(secret.as_bytes()).into()
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// Without the port, which a tunnel or a container may change.
fn host_of(authority: &str) -> Option<String> {
    Some(authority.parse::<Authority>().ok()?.host().trim_end_matches('.').to_lowercase())
}

pub async fn guard(State(access): State<Arc<Access>>, request: Request, next: Next) -> Response {
    let Err(refusal) = access.check(&request) else { return next.run(request).await };
    let (head, body) = request.into_parts();
    discard(body);
    let is_browser = text(&head.headers, header::ACCEPT).is_some_and(|accept| accept.contains("text/html"));
    if is_browser && refusal.0 == StatusCode::UNAUTHORIZED {
        return viewer::ask_for_token(false);
    }
    refusal.encode(Encoding::of(&head.headers))
}

pub async fn log_in(
    State(access): State<Arc<Access>>,
    head: HeaderMap,
    Form(login): Form<Login>,
) -> Response {
    if !access.is_token(&login.token) {
        return viewer::ask_for_token(true);
    }
    // Back to the page that asked, and never to another site.
    let asked = text(&head, header::REFERER).and_then(|url| url.parse::<http::Uri>().ok());
    let back =
        asked.as_ref().map(http::Uri::path).filter(|path| path.starts_with("/sessions/")).unwrap_or("/");
    (
        [(header::SET_COOKIE, format!("{}; HttpOnly; SameSite=Strict; Path=/", access.cookie))],
        Redirect::to(back),
    )
        .into_response()
}
