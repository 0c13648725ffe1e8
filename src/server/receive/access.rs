//! Who may talk to the daemon. A web page can neither post nor read, even by rebinding its name.

mod owner;

use std::net::IpAddr;
use std::sync::Arc;

use anyhow::anyhow;
use axum::Form;
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use http::request::Parts;
use http::uri::Authority;
use http::{HeaderMap, HeaderName, Method, StatusCode, header};
use serde::Deserialize;
use subtle::ConstantTimeEq;

use super::body::discard;
use super::listener::Connection;
use super::refusal::{Encoding, Refusal};
use crate::agents;
use crate::config::Settings;
use crate::server::status::Refusals;
use crate::server::viewer;

const LOCAL_NAMES: [&str; 3] = ["localhost", "host.docker.internal", "host.containers.internal"];

pub struct Access {
    names: Vec<String>,
    /// It listens beyond loopback, where its addresses are not known. No page can rebind an address.
    takes_any_address: bool,
    token: Option<String>,
    /// What a browser gets for the token. It allows reading and deleting, and ends with the daemon.
    cookie: String,
    /// Only Linux tells whose a connection is.
    is_owner_only: bool,
}

/// Why a request is refused.
#[derive(Clone, Copy, PartialEq)]
enum Denial {
    ForeignHost,
    ForeignOrigin,
    NoToken,
    OtherUser,
    UnknownUser,
}

impl Denial {
    fn status(self) -> StatusCode {
        if self == Self::NoToken { StatusCode::UNAUTHORIZED } else { StatusCode::FORBIDDEN }
    }

    fn reason(self) -> &'static str {
        match self {
            Self::ForeignHost => "the Host is not this daemon's; if it should be, add it to allowed_hosts",
            Self::ForeignOrigin => "requests from other sites' pages are refused",
            Self::NoToken => "send the daemon's auth_token as `Authorization: Bearer TOKEN`",
            Self::OtherUser => {
                "this daemon belongs to another user, and owner_only is on; run your own on another port"
            }
            Self::UnknownUser => {
                "owner_only is on, and /proc/net/tcp does not tell whose connection this is; \
                 connect directly, or use auth_token in place of owner_only"
            }
        }
    }
}

#[derive(Deserialize)]
pub struct Login {
    token: String,
}

impl Access {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let is_local = settings.host.is_loopback();
        let mut names: Vec<String> = LOCAL_NAMES.into_iter().filter_map(host_of).collect();
        names.extend(settings.allowed_hosts.iter().filter_map(|name| host_of(name)));
        if !is_local {
            names.extend(host_of(&agents::host_name()));
        }
        let mut secret = [0; 32];
        getrandom::fill(&mut secret)
            .map_err(|error| anyhow!("cannot get random numbers from the system: {error}"))?;
        let cookie = format!("viewer{}={}", settings.port, hex::encode(secret));
        Ok(Self {
            names,
            takes_any_address: !is_local,
            token: settings.auth_token.as_ref().map(|token| token.0.clone()),
            cookie,
            is_owner_only: settings.owner_only && cfg!(target_os = "linux"),
        })
    }

    async fn check(&self, request: &Parts) -> Result<(), Denial> {
        self.check_site(request)?;
        let path = request.uri.path();
        if path == "/health" || viewer::is_public(path) {
            return Ok(());
        }
        let has_token = self.has_bearer_token(request) || self.has_login(request);
        if self.token.is_some() && !has_token {
            return Err(Denial::NoToken);
        }
        if self.is_owner_only && !owner::is_ingestion(&request.method, path) {
            owner::check(request.extensions.get::<Connection>(), has_token).await?;
        }
        Ok(())
    }

    fn check_site(&self, request: &Parts) -> Result<(), Denial> {
        let headers = &request.headers;
        let authority = request.uri.authority().map(Authority::as_str);
        let authority = authority.or(header_text(headers, header::HOST)).unwrap_or_default();
        if !host_of(authority).is_some_and(|host| self.is_own_host(&host)) {
            return Err(Denial::ForeignHost);
        }
        let origin = header_text(headers, header::ORIGIN).and_then(|origin| origin.split_once("://"));
        let is_own_page = origin.is_some_and(|(_scheme, rest)| rest.eq_ignore_ascii_case(authority));
        if headers.contains_key(header::ORIGIN) && !is_own_page {
            return Err(Denial::ForeignOrigin);
        }
        Ok(())
    }

    fn has_bearer_token(&self, request: &Parts) -> bool {
        let authorization = header_text(&request.headers, header::AUTHORIZATION).unwrap_or_default();
        let Some((scheme, token)) = authorization.split_once(' ') else { return false };
        scheme.eq_ignore_ascii_case("bearer") && self.is_token(token)
    }

    fn has_login(&self, request: &Parts) -> bool {
        // A browser names the page behind every POST, and `check_site` has let only our own pass.
        let is_from_own_page = request.headers.contains_key(header::ORIGIN);
        let is_allowed = match request.method {
            Method::GET => true,
            Method::POST => is_from_own_page && is_deletion(request.uri.path()),
            _ => false,
        };
        let mut cookies = header_text(&request.headers, header::COOKIE).unwrap_or_default().split(';');
        is_allowed && cookies.any(|cookie| matches_secret(cookie, &self.cookie))
    }

    fn is_own_host(&self, host: &str) -> bool {
        if self.names.iter().any(|name| name == host) {
            return true;
        }
        let Ok(ip) = host.trim_matches(['[', ']']).parse::<IpAddr>() else { return false };
        self.takes_any_address || ip.to_canonical().is_loopback() || ip.is_unspecified()
    }

    fn is_token(&self, given: &str) -> bool {
        self.token.as_ref().is_some_and(|token| matches_secret(given, token))
    }
}

fn is_deletion(path: &str) -> bool {
    path.ends_with("/delete")
}

fn matches_secret(given: &str, secret: &str) -> bool {
    given.trim().as_bytes().ct_eq(secret.as_bytes()).into()
}

fn header_text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// Without the port, which a tunnel or a container may change.
fn host_of(authority: &str) -> Option<String> {
    Some(authority.parse::<Authority>().ok()?.host().trim_end_matches('.').to_lowercase())
}

pub async fn guard(State(access): State<Arc<Access>>, request: Request, next: Next) -> Response {
    let (head, body) = request.into_parts();
    let Err(denial) = access.check(&head).await else {
        return next.run(Request::from_parts(head, body)).await;
    };
    discard(body);
    let is_browser =
        header_text(&head.headers, header::ACCEPT).is_some_and(|accept| accept.contains("text/html"));
    if is_browser && denial == Denial::NoToken {
        return viewer::ask_for_token(false);
    }
    Refusals::record(denial.reason());
    Refusal::new(denial.status(), denial.reason()).encode(Encoding::of(&head.headers))
}

pub async fn log_in(
    State(access): State<Arc<Access>>,
    headers: HeaderMap,
    Form(login): Form<Login>,
) -> Response {
    if !access.is_token(&login.token) {
        Refusals::record("the login form was given a wrong token; enter the daemon's auth_token");
        return viewer::ask_for_token(true);
    }
    let cookie = format!("{}; HttpOnly; SameSite=Strict; Path=/", access.cookie);
    let page = referring_session_page(&headers);
    let redirect = Redirect::to(page.as_deref().unwrap_or("/"));
    ([(header::SET_COOKIE, cookie)], redirect).into_response()
}

/// Only the path, so that a login never leads to another site.
fn referring_session_page(headers: &HeaderMap) -> Option<String> {
    let referrer: http::Uri = header_text(headers, header::REFERER)?.parse().ok()?;
    let path = referrer.path();
    path.starts_with("/sessions/").then(|| path.to_owned())
}
