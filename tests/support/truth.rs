//! Holds spans against the ledger of the scripted model that served the recorded run.

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::list;
use super::received::{ERROR, OK, Span, Spans};

/// Between the model's clock readings and the CLI's, in a recording made on a quiet machine.
pub const RECORDED_SLACK_MS: i64 = 400;

fn number(value: &Value) -> i64 {
    value.as_i64().unwrap_or(0)
}

fn tokens<'a>(calls: impl Iterator<Item = &'a Value>) -> i64 {
    calls.flat_map(|call| ["input", "output", "thoughts"].map(|kind| number(&call["tokens"][kind]))).sum()
}

fn place(fact: &Value) -> (&Value, &Value) {
    (&fact["session"], &fact["turn"])
}

pub fn assert_true(spans: &Spans, truth: &Value, slack_ms: i64) {
    spans.assert_sound();
    let (turns, calls) = (spans.of("turn"), list(&truth["calls"]));
    assert_eq!(turns.len(), list(&truth["turns"]).len(), "turns");
    assert_eq!(
        spans
            .of("session")
            .iter()
            .map(|session| session.count("gemini.usage.total_token_count"))
            .sum::<i64>(),
        tokens(calls.iter())
    );
    let sessions: HashSet<_> = list(&truth["turns"]).iter().map(|turn| &turn["session"]).collect();
    assert_eq!(
        turns.iter().map(|turn| &turn["session.id"]).collect::<HashSet<_>>().len(),
        sessions.len(),
        "sessions"
    );
    for (fact, turn) in list(&truth["turns"]).iter().zip(&turns) {
        let own = || calls.iter().filter(|call| place(call) == place(fact));
        assert_eq!(
            (&turn["turn.number"], turn.count("gemini.usage.total_token_count")),
            (&fact["turn"], tokens(own()))
        );
        let last =
            &own().rfind(|call| call["agent"].is_null() && call["utility"] == false).unwrap()["outcome"];
        assert!(last == "aborted" || (turn.status() == ERROR) == (last == "error"), "the status of {fact}");
        assert_eq!(spans.parent(turn).map(Span::kind), Some("session"));
    }

    let turn_of = |fact: &Value| {
        list(&truth["turns"]).iter().position(|turn| place(turn) == place(fact)).map(|index| turns[index])
    };
    let mut agents: HashMap<&Value, Option<&Span>> = HashMap::from([(&Value::Null, None)]);
    assert_eq!(spans.of("llm").len(), calls.len(), "model calls");
    for call in calls {
        let alike = spans
            .of("llm")
            .into_iter()
            .filter(|span| span["gen_ai.usage.input_tokens"] == call["tokens"]["input"]);
        let span = alike
            .min_by_key(|span| (span.times().0 - number(&call["start_ms"])).abs())
            .unwrap_or_else(|| panic!("no span for {call}"));
        let agent = spans.ancestor(span, "subagent");
        assert!(
            *agents.entry(&call["agent"]).or_insert(agent) == agent
                && agent.is_some() != call["agent"].is_null(),
            "the agent of {call}"
        );
        assert!(spans.ancestor(span, "turn") == turn_of(call), "the turn of {call}");
        assert_call(span, call, slack_ms);
    }
    assert_eq!(spans.of("subagent").len(), agents.len() - 1, "subagents");
    assert!(spans.of("subagent").iter().all(|agent| spans.parent(agent).unwrap().kind() == "tool"));

    let mut tools = spans.of("tool");
    tools.retain(|tool| tool["tool.name"] != "complete_task");
    tools.sort_by_key(|tool| tool.times());
    assert_eq!(tools.len(), list(&truth["tools"]).len(), "tools");
    for tool in list(&truth["tools"]) {
        let asked_at = number(
            &calls.iter().find(|call| call["tokens"]["input"] == tool["requested_by"]).unwrap()["end_ms"],
        );
        let is_it = |span: &&Span| {
            let (start, end) = span.times();
            let is_placed = spans.ancestor(span, "turn") == turn_of(tool)
                && spans.ancestor(span, "subagent") == agents[&tool["agent"]];
            let is_timed =
                start >= asked_at - 50 && end - start + span.count("tool.wait_ms") >= number(&tool["min_ms"]);
            span["tool.name"] == tool["name"]
                && (span.status() != ERROR) == tool["ok"]
                && is_placed
                && is_timed
        };
        let span =
            tools.remove(tools.iter().position(is_it).unwrap_or_else(|| panic!("no span fits {tool}")));
        let is_first =
            list(&truth["tools"]).iter().find(|other| other["requested_by"] == tool["requested_by"])
                == Some(tool);
        assert!(
            !is_first || span.times().0 - span.count("tool.wait_ms") - asked_at <= slack_ms,
            "the start of {tool}"
        );
    }
}

fn assert_call(span: &Span, call: &Value, slack_ms: i64) {
    let ((start, end), tokens) = (span.times(), &call["tokens"]);
    assert!((start - number(&call["start_ms"])).abs() <= slack_ms, "the start of {call}");
    match call["outcome"].as_str().unwrap() {
        "aborted" => return assert_ne!(span.status(), OK, "{call}"),
        "error" => assert_eq!((span.status(), &span["http.response.status_code"]), (ERROR, &call["status"])),
        _ => assert_eq!(span.status(), OK, "{call}"),
    }
    assert!((end - number(&call["end_ms"])).abs() <= slack_ms, "the end of {call}");
    let usage = ["output_tokens", "reasoning.output_tokens", "cache_read.input_tokens"]
        .map(|key| span.count(&format!("gen_ai.usage.{key}")));
    assert_eq!(
        usage,
        [
            number(&tokens["output"]) + number(&tokens["thoughts"]),
            number(&tokens["thoughts"]),
            number(&tokens["cached"])
        ]
    );
}
