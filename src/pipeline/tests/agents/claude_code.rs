//! What is special to Claude Code.

mod cost;
mod privacy;
mod timers;

use crate::pipeline::tests::*;
use crate::support::fixtures::{key_values, logs_from};

const CLAUDE: &str = "claude-code";

fn rig(settings: &[(&str, &str)]) -> Rig {
    Rig::new(&[settings, &[("agents", CLAUDE)]].concat())
}

/// A record of session `s` and prompt `p`, unless `attributes` say otherwise.
fn record(ms: u64, name: &str, attributes: Value) -> Value {
    let mut all = json!({"session.id": "s", "event.name": name, "prompt.id": "p"});
    all.as_object_mut().unwrap().extend(attributes.as_object().unwrap().clone());
    json!({
        "timeUnixNano": ((START_MS + ms) * 1_000_000).to_string(),
        "body": {"stringValue": format!("claude_code.{name}")},
        "attributes": key_values(&all),
    })
}

fn prompt(ms: u64) -> Value {
    record(ms, "user_prompt", json!({"prompt": "<REDACTED>", "prompt_length": "9"}))
}

/// A main call of 100 ms that ends at `ms`, unless `attributes` say otherwise.
fn call(ms: u64, attributes: Value) -> Value {
    let mut all = json!({
        "model": "claude-sonnet-4-5", "query_source": "repl_main_thread", "request_id": format!("req_{ms}"),
        "duration_ms": 100, "input_tokens": 1000, "output_tokens": 10,
    });
    all.as_object_mut().unwrap().extend(attributes.as_object().unwrap().clone());
    record(ms, "api_request", all)
}

fn send<'a>(rig: &'a mut Rig, records: &[Value]) -> &'a mut Rig {
    rig.post(&logs_from(&json!({"service.name": CLAUDE}), records))
}

fn hook<'a>(rig: &'a mut Rig, event: &str) -> &'a mut Rig {
    rig.notify_from(CLAUDE, &json!({"hook_event_name": event, "session_id": "s"}))
}
