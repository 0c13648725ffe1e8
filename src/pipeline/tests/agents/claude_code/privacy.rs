//! Planted text, and where it may go.

use super::*;
use crate::support::fixtures::capture;

const MARKER: &str = "PLANTED";

/// A turn with a marker in each attribute that can hold text or name a person.
fn planted_turn(prompt: &str) -> Vec<Value> {
    let mut records = vec![record(0, "user_prompt", json!({"prompt": prompt, "prompt_text": prompt}))];
    let events =
        "api_request assistant_response tool_decision tool_result api_error hook_execution_complete new";
    for (name, ms) in events.split(' ').zip((200..).step_by(200)) {
        let arguments = json!({"command": MARKER});
        let attributes = json!({
            "query_source": "sdk", "tool_name": "Bash", "tool_use_id": "t", "request_id": "r", "success": "false",
            "response": MARKER, "error": MARKER, "tool_input": arguments, "tool_parameters": arguments,
            "user.email": MARKER, "user.id": MARKER, "user.account_uuid": MARKER, "organization.id": MARKER,
            "next_release": MARKER,
        });
        records.push(record(ms, name, attributes));
    }
    records
}

fn run(settings: &[(&str, &str)], prompt: &str) -> Rig {
    let mut rig = rig(settings);
    send(&mut rig, &planted_turn(prompt));
    rig.notify_from(
        CLAUDE,
        &json!({"hook_event_name": "Stop", "session_id": "s", "last_assistant_message": MARKER}),
    );
    assert_eq!(rig.wait(HOUR).spans().of("tool").len(), 1);
    rig
}

fn spans_hold(rig: &mut Rig, text: &str) -> bool {
    crate::support::holds(rig.sent().bytes("traces"), text)
}

#[test]
fn where_prompts_are_hidden_no_text_reaches_a_span() {
    let full = [("content", "full")];
    assert!(spans_hold(&mut run(&full, "Hello"), MARKER));
    let mut hidden = run(&full, "<REDACTED>");
    assert!(!spans_hold(&mut hidden, MARKER) && !spans_hold(&mut hidden, "REDACTED"));
}

#[test]
fn with_none_and_strip_no_text_reaches_the_collector_or_the_disk() {
    let mut rig = run(&[("content", "none"), ("forward_content", "strip")], MARKER);
    assert!(!rig.sent().contains(MARKER) && !crate::support::any_file_holds(rig.folder.path(), MARKER));
    assert_eq!(rig.sent().logs()[3]["tool_name"], "Bash");
}

#[test]
fn strip_takes_text_and_the_user_off_every_signal() {
    for (name, text) in [("detailed-2.1.353", "Ship on Friday"), ("traces-chat-2.1.353", "mkdir")] {
        let requests = capture(&format!("{CLAUDE}/{name}"));
        let open = rig(&[("forward_native_traces", "1")]).replay(&requests).sent().clone();
        let mut closed =
            rig(&[("forward_native_traces", "1"), ("content", "none"), ("forward_content", "strip")]);
        let closed = closed.replay(&requests).sent();
        assert!(open.contains(text) && !closed.contains(text), "{name}");
        for signal in ["logs", "metrics"] {
            let names_user = |sent: &Received| crate::support::holds(sent.bytes(signal), "user.id");
            assert!(names_user(&open) && !names_user(closed), "{name} {signal}");
        }
        assert_eq!(closed.logs().len(), open.logs().len());
    }
}

#[test]
fn a_secret_is_masked_on_spans_and_with_redact_in_logs() {
    let key = format!("sk-ant-api03-{}", "Zq7".repeat(30));
    let mut kept = run(&[], &key);
    assert!(kept.sent().contains("Zq7") && !spans_hold(&mut kept, "Zq7"));
    assert!(!run(&[("forward_content", "redact")], &key).sent().contains("Zq7"));
}
