//! Points the text of a `settings.json` at the daemon and back, keeping all else as it is written.

use anyhow::{Context, Result};
use jsonc_parser::cst::{CstInputValue, CstNode, CstObject};
use serde_json::{Value, json};

use super::{HOOK_NAME, own_hook, parse, value_of};
use crate::agents::gemini::hook::EVENTS;

const TELEMETRY_KEYS: [&str; 3] = ["enabled", "target", "otlpEndpoint"];
const PROTOCOL_KEY: &str = "otlpProtocol";
/// Gemini's default is gRPC, whose client sends even loopback traffic through a proxy.
const PROTOCOL: &str = "http";

/// What [`connect`] writes.
pub struct Connection<'a> {
    pub endpoint: &'a str,
    pub hook_command: &'a str,
    /// False where the user has chosen a protocol.
    pub sets_protocol: bool,
}

pub fn is_connected(text: &str) -> bool {
    parse(text).is_ok_and(|root| EVENTS.iter().any(|event| own_hook(&value_of(&root), event).is_some()))
}

pub fn connect(text: &str, connection: &Connection<'_>) -> Result<String> {
    let Connection { endpoint, hook_command, sets_protocol } = *connection;
    let root = parse(if text.trim().is_empty() { "{}\n" } else { text })?;
    let settings = root.object_value_or_create().context("it is not a JSON object")?;
    // Early releases took `"telemetry": true`.
    let telemetry = settings.object_value_or_set("telemetry");
    for (key, value) in TELEMETRY_KEYS.into_iter().zip([json!(true), json!("local"), json!(endpoint)]) {
        set(&telemetry, key, &value);
    }
    if sets_protocol {
        set(&telemetry, PROTOCOL_KEY, &json!(PROTOCOL));
    }
    let hooks = settings.object_value_or_create("hooks").context("its `hooks` is not an object")?;
    for event in EVENTS {
        let groups = hooks
            .array_value_or_create(event)
            .with_context(|| format!("its `hooks.{event}` is not a list"))?;
        match groups.elements().iter().flat_map(hooks_in).find(is_own).and_then(|hook| hook.as_object()) {
            Some(hook) => set(&hook, "command", &json!(hook_command)),
            None => drop(groups.append(input(
                &json!({"hooks": [{"type": "command", "name": HOOK_NAME, "command": hook_command}]}),
            ))),
        }
    }
    Ok(root.to_string())
}

/// Takes out what [`connect`] put in. If nothing else has changed since, the result is `before`.
pub fn disconnect(text: &str, before: &str) -> Result<String> {
    let root = parse(text)?;
    let now = value_of(&root);
    let earlier = value_of(&parse(before)?);
    let has_our_protocol =
        now["telemetry"][PROTOCOL_KEY] == PROTOCOL && earlier["telemetry"][PROTOCOL_KEY].is_null();
    if let Some(endpoint) = now["telemetry"]["otlpEndpoint"].as_str()
        && let Some(hook_command) = own_hook(&now, EVENTS[0])
    {
        let connection = Connection { endpoint, hook_command, sets_protocol: has_our_protocol };
        if connect(before, &connection).is_ok_and(|connected| connected == text) {
            return Ok(before.to_owned());
        }
    }
    let settings = root.object_value().context("it is not a JSON object")?;
    if let Some(telemetry) = settings.object_value("telemetry") {
        let protocol_key = has_our_protocol.then_some(PROTOCOL_KEY);
        for key in TELEMETRY_KEYS.into_iter().chain(protocol_key) {
            match earlier["telemetry"].get(key) {
                Some(value) => set(&telemetry, key, value),
                None => telemetry.get(key).into_iter().for_each(|property| property.remove()),
            }
        }
    }
    if let Some(hooks) = settings.object_value("hooks") {
        for event in EVENTS {
            for group in hooks.array_value(event).map(|groups| groups.elements()).unwrap_or_default() {
                match &*hooks_in(&group) {
                    [only] if is_own(only) => group.remove(),
                    all => all.iter().filter(|hook| is_own(hook)).for_each(|hook| hook.clone().remove()),
                }
            }
            remove_if_new_and_empty(&hooks, event, &earlier["hooks"]);
        }
    }
    ["telemetry", "hooks"].iter().for_each(|key| remove_if_new_and_empty(&settings, key, &earlier));
    Ok(root.to_string())
}

fn hooks_in(group: &CstNode) -> Vec<CstNode> {
    group
        .as_object()
        .and_then(|group| group.array_value("hooks"))
        .map(|hooks| hooks.elements())
        .unwrap_or_default()
}

fn is_own(hook: &CstNode) -> bool {
    hook.to_serde_value().is_some_and(|hook| hook["name"] == HOOK_NAME)
}

fn remove_if_new_and_empty(object: &CstObject, key: &str, earlier: &Value) {
    let Some(property) = object.get(key).filter(|_| earlier.get(key).is_none()) else { return };
    if property.to_serde_value().is_some_and(|value| value == json!({}) || value == json!([])) {
        property.remove();
    }
}

fn set(object: &CstObject, key: &str, value: &Value) {
    match object.get(key) {
        Some(property) if property.to_serde_value().as_ref() == Some(value) => {}
        Some(property) => property.set_value(input(value)),
        None => drop(object.append(key, input(value))),
    }
}

fn input(value: &Value) -> CstInputValue {
    match value {
        Value::Null => CstInputValue::Null,
        Value::Bool(flag) => CstInputValue::Bool(*flag),
        Value::Number(number) => CstInputValue::Number(number.to_string()),
        Value::String(text) => CstInputValue::String(text.clone()),
        Value::Array(items) => CstInputValue::Array(items.iter().map(input).collect()),
        Value::Object(members) => {
            CstInputValue::Object(members.iter().map(|(key, value)| (key.clone(), input(value))).collect())
        }
    }
}
