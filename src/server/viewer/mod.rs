//! Pages and JSON over the store, and a form that deletes a session. Every page works without its script.

mod chart;
mod context;
mod delete;
mod destinations;
mod detail;
mod failures;
mod list;
mod search;
mod session;
mod spending;
mod timeline;
mod turn;
mod view;
mod window;

use std::sync::Arc;
use std::time::Duration;

use askama::Template;
use axum::extract::{Query, State};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router, middleware};
use http::{HeaderValue, StatusCode, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

use crate::pipeline::hub::Hub;
use crate::store::queries::Reader;
use crate::text::direction;

pub const LOGIN_PATH: &str = "/login";
const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src 'self'; \
                      form-action 'self'; base-uri 'none'; frame-ancestors 'none'";
const ASSETS: [(&str, &str, &str); 3] = [
    ("/assets/viewer.css", "text/css; charset=utf-8", include_str!("assets/viewer.css")),
    ("/assets/viewer.js", "text/javascript; charset=utf-8", include_str!("assets/viewer.js")),
    ("/assets/icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
];
const LONGEST_POLL: Duration = Duration::from_secs(20);

pub fn router(hub: Arc<Hub>) -> anyhow::Result<Router> {
    let mut pages = Router::new()
        .route("/", get(list::page))
        .route("/sessions/{id}", get(session::page))
        .route("/sessions/{id}/spans/{span}", get(session::page))
        .route("/sessions/{id}/context", get(context::page))
        .route("/failures", get(failures::page))
        .route("/api/failures", get(failures::json))
        .route("/api/sessions", get(list::json))
        .route("/api/sessions/{id}", get(session::json))
        .route("/internal/changes", get(changes))
        .merge(delete::router(hub.clone())?);
    for (path, content_type, text) in ASSETS {
        pages = pages.route(path, get(async move || ([(header::CONTENT_TYPE, content_type)], text)));
    }
    let hardened = pages.route_layer(middleware::map_response(async |response| harden(response)));
    Ok(hardened.with_state(hub))
}

/// What a browser needs before it has given the token. None of it holds any data.
pub fn is_public(path: &str) -> bool {
    path == LOGIN_PATH || ASSETS.iter().any(|(asset_path, ..)| *asset_path == path)
}

fn harden(mut response: Response) -> Response {
    for (name, value) in [
        ("content-security-policy", POLICY),
        ("cross-origin-resource-policy", "same-origin"),
        ("x-content-type-options", "nosniff"),
        ("referrer-policy", "same-origin"),
        ("cache-control", "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

#[derive(Template)]
#[template(path = "login.html")]
struct Login {
    was_wrong: bool,
}

pub async fn login_page() -> Response {
    harden(render(&Login { was_wrong: false }).into_response())
}

pub fn ask_for_token(was_wrong: bool) -> Response {
    harden((StatusCode::UNAUTHORIZED, render(&Login { was_wrong })).into_response())
}

#[derive(Template)]
#[template(path = "problem.html")]
struct Problem {
    status: StatusCode,
    message: String,
}

impl Problem {
    fn not_found(message: &str) -> Self {
        Self { status: StatusCode::NOT_FOUND, message: message.to_owned() }
    }

    fn into_json(self) -> Response {
        (self.status, Json(serde_json::json!({"message": self.message}))).into_response()
    }
}

impl<E: std::error::Error> From<E> for Problem {
    fn from(error: E) -> Self {
        Self { status: StatusCode::INTERNAL_SERVER_ERROR, message: error.to_string() }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.status, render(&self).unwrap_or(Html(String::new()))).into_response()
    }
}

/// Every page comes through here, so no text can reorder one with a direction control.
fn render(page: &impl Template) -> Result<Html<String>, Problem> {
    let html = page.render()?;
    Ok(Html(direction::neutralised(&html).into_owned()))
}

/// Reads and renders on another thread, over another connection, so that receiving never waits for it.
async fn read<T: Send + 'static>(
    hub: Arc<Hub>,
    work: impl FnOnce(&Hub, &Reader) -> Result<T, Problem> + Send + 'static,
) -> Result<T, Problem> {
    if hub.rules.config.settings.history_days == 0 {
        return Err(Problem::not_found("The viewer is off, because history_days is 0."));
    }
    hub.pipeline().store.ensure_in_place()?;
    tokio::task::spawn_blocking(move || {
        let reader = Reader::open(&hub.rules.config.settings.data_dir)?;
        let Some(reader) = reader else {
            return Err(Problem::not_found("The store has just been deleted. Reload the page."));
        };
        work(&hub, &reader)
    })
    .await?
}

fn escaped(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');
    utf8_percent_encode(text, RESERVED).to_string()
}

fn session_url(id: &str) -> String {
    format!("/sessions/{}", escaped(id))
}

fn span_url(session_id: &str, span_id: &str) -> String {
    format!("{}/spans/{span_id}", session_url(session_id))
}

#[derive(Deserialize)]
struct Seen {
    revision: u64,
}

/// Answers with the revision once it differs from the one that the page has, or after a while.
async fn changes(State(hub): State<Arc<Hub>>, Query(seen): Query<Seen>) -> Json<u64> {
    let mut changes = hub.changes();
    let changed = changes.wait_for(|revision| *revision != seen.revision);
    tokio::time::timeout(LONGEST_POLL, changed).await.ok();
    Json(*changes.borrow())
}
