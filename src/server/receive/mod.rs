//! The one port: OTLP over HTTP and gRPC, hooks, status, and the way to the viewer.

mod access;
mod body;
mod control;
mod listener;
mod phase;
mod refusal;
mod telemetry;

use std::sync::Arc;

use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use serde_json::json;

use crate::pipeline::hub::Hub;
use crate::server::viewer;
pub use control::{ERASE_PATH, IMPORT_PATH, INVENTORY_PATH, PROBE_PATH, RELAY_PATH, RESTORE_PATH};
pub use listener::serve;

#[derive(Clone)]
struct Port {
    hub: Arc<Hub>,
    budget: Arc<body::Budget>,
}

pub fn router(hub: Arc<Hub>) -> anyhow::Result<Router> {
    let access = Arc::new(access::Access::new(&hub.rules.config.settings)?);
    let login = Router::new()
        .route(viewer::LOGIN_PATH, get(viewer::login_page).post(access::log_in))
        .with_state(access.clone());
    Ok(Router::new()
        .route("/health", get(async || Json(json!({"status": "ok"}))))
        .route("/status", get(control::status))
        .route("/notify", post(control::notify))
        .route(PROBE_PATH, post(control::probe))
        .route(&format!("{IMPORT_PATH}/{{run}}/{{signal}}"), post(control::import))
        .route(&format!("{IMPORT_PATH}/{{run}}"), post(control::finish_import))
        .route(RESTORE_PATH, post(control::restore))
        .route(RELAY_PATH, post(control::relay))
        .route(INVENTORY_PATH, post(control::inventory))
        .route(ERASE_PATH, post(control::erase))
        .route("/", post(telemetry::receive))
        .fallback(telemetry::receive)
        .with_state(Port { hub: hub.clone(), budget: Arc::default() })
        .merge(viewer::router(hub)?)
        .merge(login)
        .layer(middleware::from_fn_with_state(access, access::guard)))
}
