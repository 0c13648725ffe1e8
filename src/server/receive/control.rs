//! What hooks and this program's other commands ask of the daemon.

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, Query, State};
use http::{HeaderMap, StatusCode, header};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Port;
use super::refusal::Refusal;
use crate::agents;
use crate::export::{self, Probe};
use crate::otlp::{self, Signal};
use crate::pipeline::Feed;
use crate::server::status::Status;
use crate::store;
use crate::store::deletion::{Deleted, Deletion, Inventory};
use crate::time::UnixTime;

pub const PROBE_PATH: &str = "/internal/probe";
pub const IMPORT_PATH: &str = "/internal/import";
pub const RESTORE_PATH: &str = "/internal/restore";
pub const RELAY_PATH: &str = "/internal/relay";
pub const INVENTORY_PATH: &str = "/internal/inventory";
pub const ERASE_PATH: &str = "/internal/erase";

type Answer = Result<Json<Value>, Refusal>;

#[derive(Deserialize)]
pub struct Target {
    to: Option<String>,
}

#[derive(Deserialize)]
pub struct Forwarding {
    forward_chats: bool,
}

#[derive(Deserialize)]
pub struct Origin {
    agent: Option<String>,
}

fn stored(result: store::Result<()>) -> Answer {
    Ok(result.map(|()| Json(json!({"status": "ok"})))?)
}

pub(super) async fn status(State(port): State<Port>) -> Json<Status> {
    Json(Status::of(&port.hub))
}

pub(super) async fn probe(State(port): State<Port>) -> Json<Vec<Probe>> {
    Json(export::probe(&port.hub.rules.routes).await)
}

pub(super) async fn notify(State(port): State<Port>, Query(origin): Query<Origin>, body: Body) -> Answer {
    let input = port.budget.read(body).await?;
    let agent = origin.agent.as_deref().map_or(Some(agents::DEFAULT), agents::named);
    let agent = agent.ok_or_else(|| Refusal::new(StatusCode::BAD_REQUEST, "no agent has that name"))?;
    match agent.read_hook(&input, &port.hub.rules.policy, UnixTime::now()) {
        Ok(Some(notice)) => stored(port.hub.write(|pipeline, now| pipeline.notify(&notice, now))),
        Ok(None) => Ok(Json(json!({"status": "ignored"}))),
        Err(error) => Err(Refusal::new(
            StatusCode::BAD_REQUEST,
            format!("the body is not a hook's JSON input: {error}"),
        )),
    }
}

pub(super) async fn import(
    State(port): State<Port>,
    Path((run, signal)): Path<(u64, Signal)>,
    body: Body,
) -> Answer {
    let request = otlp::decode(signal, port.budget.read(body).await?)?;
    stored(port.hub.write(|pipeline, now| pipeline.ingest(&[request], Feed::Import(run), now)))
}

pub(super) async fn finish_import(State(port): State<Port>, Path(run): Path<u64>) -> Answer {
    stored(port.hub.write(|pipeline, now| pipeline.finish_import(run, now)))
}

pub(super) async fn restore(
    State(port): State<Port>,
    Query(Forwarding { forward_chats }): Query<Forwarding>,
    body: Body,
) -> Answer {
    let request = otlp::decode(Signal::Traces, port.budget.read(body).await?)?;
    stored(port.hub.write(|pipeline, now| pipeline.restore(&request.body, forward_chats, now)))
}

pub(super) async fn relay(
    State(port): State<Port>,
    Query(Target { to }): Query<Target>,
    body: Body,
) -> Answer {
    let request = otlp::decode(Signal::Traces, port.budget.read(body).await?)?;
    stored(port.hub.write(|pipeline, now| pipeline.relay(&request, to.as_deref(), now)))
}

pub(super) async fn inventory(State(port): State<Port>) -> Result<Json<Inventory>, Refusal> {
    Ok(Json(port.hub.pipeline().inventory()?))
}

pub(super) async fn erase(
    State(port): State<Port>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Deleted>, Refusal> {
    let body = port.budget.read(body).await?;
    // A browser gives every POST an Origin. Pages delete through the viewer's form, which has a token.
    if headers.contains_key(header::ORIGIN) {
        return Err(Refusal::new(
            StatusCode::FORBIDDEN,
            "no page may ask for this; use the `delete` command",
        ));
    }
    let deletion: Deletion = serde_json::from_slice(&body).map_err(|error| {
        Refusal::new(StatusCode::BAD_REQUEST, format!("the body does not say what to delete: {error}"))
    })?;
    Ok(Json(port.hub.write(|pipeline, now| pipeline.delete(&deletion, now))?))
}
