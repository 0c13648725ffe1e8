//! Points the text of a `settings.json` at the daemon and back, keeping all else as it is written.

use anyhow::{Context, Result, ensure};
use reqwest::Url;
use serde_json::{Value, json};

use super::variables::*;
use crate::agents::claude_code::hook::{SESSION_END, STOP, STOP_FAILURE};
use crate::agents::settings::{json, json_hooks, literal_ip};

/// Both lists are in the order in which `setup` writes them.
const EVENTS: [&str; 3] = [STOP, SESSION_END, STOP_FAILURE];
const VARIABLES: [&str; 7] =
    [ENABLE, LOGS_EXPORTER, ENDPOINT, LOGS_ENDPOINT, PROTOCOL, METRICS_EXPORTER, PROMPTS];

/// What [`connect`] writes.
pub struct Connection<'a> {
    pub variables: Vec<(&'static str, String)>,
    pub events: Vec<&'static str>,
    pub hook_command: &'a str,
}

pub fn is_connected(text: &str) -> bool {
    json::parse_value(text).is_ok_and(|settings| !own_events(&settings).is_empty())
}

fn own_events(settings: &Value) -> Vec<&'static str> {
    EVENTS.into_iter().filter(|event| json_hooks::own_command(settings, event).is_some()).collect()
}

pub fn connect(text: &str, connection: &Connection<'_>) -> Result<String> {
    let root = json::parse(if text.trim().is_empty() { "{}\n" } else { text })?;
    let settings = root.object_value_or_create().context("it is not a JSON object")?;
    let env = settings.object_value_or_create("env").context("its `env` is not an object")?;
    for (name, value) in &connection.variables {
        json::set(&env, name, &json!(value));
    }
    // A hook that is there from an earlier `setup` gets the new command too.
    json_hooks::add(&settings, &own_events(&json::parse_value(text)?), connection.hook_command)?;
    json_hooks::add(&settings, &connection.events, connection.hook_command)?;

    // Of two members with one name the first is edited, and the last is read.
    let result = root.to_serde_value().unwrap_or_default();
    for (name, value) in &connection.variables {
        ensure!(result["env"][name] == *value, "it has `env` or `{name}` twice");
    }
    for event in &connection.events {
        ensure!(json_hooks::own_command(&result, event).is_some(), "it has `hooks` or `{event}` twice");
    }
    Ok(root.to_string())
}

/// Takes out what [`connect`] put in. If nothing else has changed since, the result is `backup`.
pub fn disconnect(text: &str, backup: &str) -> Result<String> {
    let current = json::parse_value(text)?;
    let earlier = json::parse_value(backup)?;
    let own_variable = |name: &'static str| {
        let value = current["env"][name].as_str()?;
        could_be_ours(name, value).then(|| (name, value.to_owned()))
    };
    let connection = Connection {
        variables: VARIABLES.into_iter().filter_map(own_variable).collect(),
        events: own_events(&current),
        hook_command: json_hooks::own_command(&current, STOP).unwrap_or_default(),
    };
    if connect(backup, &connection).is_ok_and(|connected| connected == text) {
        return Ok(backup.to_owned());
    }

    let root = json::parse(text)?;
    let settings = root.object_value().context("it is not a JSON object")?;
    if let Some(env) = settings.object_value("env") {
        for (name, _) in &connection.variables {
            json::restore(&env, name, &earlier["env"]);
        }
    }
    json::remove_if_new_and_empty(&settings, "env", &earlier);
    json_hooks::remove(&settings, &EVENTS, &earlier);
    Ok(root.to_string())
}

/// Any other value is the user's, and stays.
fn could_be_ours(name: &str, value: &str) -> bool {
    match name {
        ENABLE | PROMPTS => value == "1",
        LOGS_EXPORTER => value.ends_with(OTLP),
        METRICS_EXPORTER => value == OTLP,
        PROTOCOL => value == DEFAULT_PROTOCOL,
        _ => Url::parse(value).is_ok_and(|url| url.scheme() == "http" && literal_ip(&url).is_some()),
    }
}
