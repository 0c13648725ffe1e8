//! Points the text of a `settings.json` at the daemon and back, keeping all else as it is written.

use anyhow::{Context, Result};
use serde_json::json;

use super::Cli;
use crate::agents::settings::{json, json_hooks};

/// The CLI's default is gRPC, whose client sends even loopback traffic through a proxy.
const PROTOCOL: &str = "http";

pub const CORRECT_THE_FILE: &str = "correct it, and run this again";

/// What [`connect`] writes.
pub struct Connection<'a> {
    pub endpoint: &'a str,
    pub hook_command: &'a str,
    /// False where the user has chosen a protocol.
    pub sets_protocol: bool,
}

pub fn is_connected(cli: &Cli, text: &str) -> bool {
    let Ok(settings) = json::parse_value(text) else { return false };
    cli.hook_events.iter().any(|event| json_hooks::own_command(&settings, event).is_some())
}

pub fn connect(cli: &Cli, text: &str, connection: &Connection<'_>) -> Result<String> {
    let root = json::parse(if text.trim().is_empty() { "{}\n" } else { text })?;
    let settings = root.object_value_or_create().context("it is not a JSON object")?;
    // Early releases took `"telemetry": true`.
    let telemetry = settings.object_value_or_set("telemetry");
    json::set(&telemetry, "enabled", &json!(true));
    json::set(&telemetry, "target", &json!("local"));
    json::set(&telemetry, "otlpEndpoint", &json!(connection.endpoint));
    if connection.sets_protocol {
        json::set(&telemetry, "otlpProtocol", &json!(PROTOCOL));
    }
    json_hooks::add(&settings, cli.hook_events, connection.hook_command)?;
    Ok(root.to_string())
}

/// Takes out what [`connect`] put in. If nothing else has changed since, the result is `backup`.
pub fn disconnect(cli: &Cli, text: &str, backup: &str) -> Result<String> {
    let current = json::parse_value(text)?;
    let earlier = json::parse_value(backup)?;
    let has_our_protocol =
        current["telemetry"]["otlpProtocol"] == PROTOCOL && earlier["telemetry"]["otlpProtocol"].is_null();
    if let Some(endpoint) = current["telemetry"]["otlpEndpoint"].as_str()
        && let Some(hook_command) =
            cli.hook_events.iter().find_map(|event| json_hooks::own_command(&current, event))
    {
        let connection = Connection { endpoint, hook_command, sets_protocol: has_our_protocol };
        if connect(cli, backup, &connection).is_ok_and(|connected| connected == text) {
            return Ok(backup.to_owned());
        }
    }

    let root = json::parse(text)?;
    let settings = root.object_value().context("it is not a JSON object")?;
    if let Some(telemetry) = settings.object_value("telemetry") {
        for key in ["enabled", "target", "otlpEndpoint"] {
            json::restore(&telemetry, key, &earlier["telemetry"]);
        }
        if has_our_protocol {
            json::restore(&telemetry, "otlpProtocol", &earlier["telemetry"]);
        }
    }
    json::remove_if_new_and_empty(&settings, "telemetry", &earlier);
    json_hooks::remove(&settings, cli.hook_events, &earlier);
    Ok(root.to_string())
}
