//! What is special to Codex.

mod privacy;
mod timers;

use crate::pipeline::tests::*;
use crate::support::fixtures::{key_values, logs_from};

const MINUTE: Duration = Duration::from_secs(60);

fn rig(settings: &[(&str, &str)]) -> Rig {
    Rig::new(&[settings, &[("agents", "codex")]].concat())
}

/// A log record of conversation `c`, unless `attributes` say otherwise, at `ms` after the start.
fn record(ms: u64, name: &str, attributes: Value) -> Value {
    let mut all = json!({
        "conversation.id": "c", "event.name": format!("codex.{name}"), "originator": "codex-tui", "model": "gpt-6.2-sol",
    });
    all.as_object_mut().unwrap().extend(attributes.as_object().unwrap().clone());
    json!({"observedTimeUnixNano": ((START_MS + ms) * 1_000_000).to_string(), "attributes": key_values(&all)})
}

fn prompt(ms: u64, text: &str) -> Value {
    record(ms, "user_prompt", json!({"prompt": text}))
}

fn request(ms: u64) -> Value {
    record(ms, "api_request", json!({"duration_ms": "10", "http.response.status_code": 200}))
}

fn usage(ms: u64) -> Value {
    let counts =
        json!({"event.kind": "response.completed", "input_token_count": "1000", "output_token_count": "10"});
    record(ms, "sse_event", counts)
}

fn tool_start(ms: u64) -> Value {
    record(ms, "guardian_probe_comparison", json!({"stage": "tool", "call_id": "t"}))
}

fn tool_result(ms: u64, duration_ms: u64, text: &str) -> Value {
    let result = json!({
        "call_id": "t", "tool_name": "exec_command", "success": "true", "duration_ms": duration_ms.to_string(),
        "arguments": {"cmd": text}, "output": text,
    });
    record(ms, "tool_result", result)
}

fn post<'a>(rig: &'a mut Rig, records: &[Value]) -> &'a mut Rig {
    rig.post(&logs_from(&json!({"service.name": "codex-app-server"}), records))
}

fn hook<'a>(rig: &'a mut Rig, event: &str) -> &'a mut Rig {
    rig.notify_from("codex", &json!({"hook_event_name": event, "session_id": "c"}))
}

#[test]
fn every_recorded_model_has_a_price() {
    for name in ["defaults", "direct", "tools"] {
        let spans = rig(&[]).play(&format!("codex/{name}-0.177.3")).spans();
        let calls = spans.of("llm");
        let counted: Vec<_> = calls.iter().filter(|call| call.count("llm.token_count.total") > 0).collect();
        assert!(
            !counted.is_empty() && counted.iter().all(|call| call["llm.cost.total"].as_f64() > Some(0.0))
        );
    }
}

#[test]
fn cache_writes_are_counted_within_the_input() {
    let counts = json!({
        "event.kind": "response.completed", "input_token_count": "1000", "output_token_count": "10",
        "cached_token_count": 200, "cache_write_token_count": 300, "tool_token_count": "1010",
    });
    let records = [prompt(0, "Hi"), request(20), record(100, "sse_event", counts)];
    let spans = post(&mut rig(&[]), &records).wait(HOUR).spans();
    assert_eq!(spans.only("turn")["agent.usage.cache_write_tokens"], 300);
    assert_eq!(spans.only("turn").total_tokens(), 1010);
}

#[test]
fn an_error_on_a_websocket_has_the_status_that_its_message_gives() {
    for (message, status) in [
        ("We’re currently experiencing high demand, which may cause temporary errors.", json!(500)),
        ("exceeded retry limit, last status: 429 Too Many Requests", json!(429)),
        ("stream disconnected before completion", Value::Null),
    ] {
        let error =
            record(100, "sse_event", json!({"event.kind": "response.completed", "error.message": message}));
        let records = [prompt(0, "Hi"), record(20, "websocket_request", json!({})), error];
        let spans = post(&mut rig(&[]), &records).wait(HOUR).spans();
        assert_eq!(spans.only("llm")["http.response.status_code"], status);
    }
}
