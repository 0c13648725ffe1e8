//! Masking, from a file of telemetry to the collector.

use serde_json::{Value, json};

use crate::rig::collector::Collector;
use crate::support::fixtures::{event, gemini_logs, turn};

fn import(logs: &str, settings: &[(&str, &str)]) -> Collector {
    let collector = Collector::start();
    let home = settings.iter().fold(collector.home(), |home, (name, value)| home.set(name, value));
    home.ok(&["import", &home.write("a.jsonl", logs)]);
    collector
}

#[test]
fn with_redact_no_secret_reaches_a_span_or_a_log() {
    let secret = "Zq7".repeat(5);
    let mut records = turn(0, json!({"prompt": format!("Why does DB_PASSWORD={secret} fail?")})).to_vec();
    let arguments = json!({"password": secret, "content": format!("A=1\nTOKEN={secret}\n")}).to_string();
    records.push(event(200, "tool_call", json!({"function_name": "login", "function_args": arguments})));
    let logs = gemini_logs(&records);
    assert!(import(&logs, &[]).received().contains(&secret));
    for content in ["preview", "full"] {
        let collector = import(&logs, &[("FORWARD_CONTENT", "redact"), ("CONTENT", content)]);
        let received = collector.received();
        assert!(!received.contains(&secret), "{content}");
        let spans = received.spans();
        let shown: Value = serde_json::from_str(spans.only("tool")["input.value"].as_str().unwrap()).unwrap();
        assert_eq!(shown, json!({"password": "[REDACTED]", "content": "A=1\nTOKEN=[REDACTED]\n"}));
    }
}

#[test]
fn redact_masks_an_attribute_by_its_key() {
    let attributes = json!({"db.password": "made up", "auth_type": "gemini-api-key"});
    let collector = import(&gemini_logs(&turn(0, attributes)), &[("FORWARD_CONTENT", "redact")]);
    let logs = collector.received().logs();
    assert_eq!([&logs[0]["db.password"], &logs[0]["auth_type"]], ["[REDACTED]", "gemini-api-key"]);
}

#[test]
fn redact_leaves_recorded_sessions_as_they_are() {
    for name in ["tools-0.72.0", "detailed-0.72.0", "subagents-0.72.0", "hooks-0.72.0", "tools-0.7.0"] {
        let collector =
            import(&super::json_lines(name), &[("FORWARD_CONTENT", "redact"), ("CONTENT", "full")]);
        let received = collector.received();
        assert!(!received.logs().is_empty() && !received.contains("[REDACTED]"), "{name}");
    }
}
