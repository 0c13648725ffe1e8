//! An agent that the core has never heard of gets a right trace.

use serde_json::{Value, json};

use super::{HOUR, Rig};
use crate::support::fixtures::START_MS;

/// Each record is its time in ms, its name, its id, the scope that it is in, and the tool that started it.
fn toy_logs(records: &[(u64, &str, &str, &str, &str)]) -> String {
    fn text(key: &str, value: &str) -> Value {
        json!({"key": key, "value": {"stringValue": value}})
    }
    let records = records.iter().map(|&(ms, name, id, scope, tool)| {
        let pairs = [("event.name", name), ("session.id", "s"), ("id", id), ("in", scope), ("tool", tool), ("tokens", "10")];
        json!({"timeUnixNano": (START_MS + ms) * 1_000_000, "attributes": pairs.map(|(key, value)| text(key, value))})
    });
    let scopes = json!([{"logRecords": records.collect::<Value>()}]);
    json!({"resourceLogs": [{"resource": {"attributes": [text("service.name", "toy")]}, "scopeLogs": scopes}]}).to_string()
}

#[test]
fn a_subagent_outlives_its_tool_while_a_second_turn_is_open() {
    let mut rig = Rig::new(&[("agents", "toy")]);
    rig.post(&toy_logs(&[
        (0, "prompt", "first", "", ""),
        (100, "tool", "spawn", "first", ""),
        (150, "subagent", "worker", "first", "spawn"),
        (200, "end", "spawn", "", ""),
        (1000, "prompt", "second", "", ""),
        (1100, "call", "answer", "second", ""),
    ]));
    let mut rig = rig.restart();
    rig.post(&toy_logs(&[
        (1200, "call", "work", "worker", ""),
        (1500, "end", "answer", "", ""),
        (1500, "end", "second", "", ""),
        (3000, "end", "work", "", ""),
        (3100, "end", "worker", "", ""),
        (3100, "end", "first", "", ""),
    ]));
    let spans = rig.wait(HOUR).spans();

    let start = START_MS as i64;
    let shape: Vec<_> = spans
        .0
        .iter()
        .map(|span| {
            let (from, to) = span.times();
            (
                span.kind(),
                spans.parent(span).map(|parent| parent.kind()),
                span.count("turn.number"),
                from - start,
                to - start,
            )
        })
        .filter(|span| span.0 != "session")
        .collect();
    assert_eq!(
        shape,
        [
            ("turn", Some("session"), 1, 0, 3100),
            ("tool", Some("turn"), 1, 100, 200),
            ("subagent", Some("tool"), 1, 150, 3100),
            ("turn", Some("session"), 2, 1000, 1500),
            ("llm", Some("turn"), 2, 1100, 1500),
            ("llm", Some("subagent"), 1, 1200, 3000),
        ]
    );
    let tokens =
        |kind| spans.of(kind).iter().map(|span| span.count("agent.usage.total_tokens")).collect::<Vec<_>>();
    assert_eq!((tokens("session"), tokens("turn"), tokens("subagent")), (vec![20], vec![10, 10], vec![10]));
    assert_eq!(spans.only("session").raw.name, "invoke_workflow toy");
}
