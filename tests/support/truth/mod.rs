//! Holds any agent's spans against the ledger of the scripted model that served the recorded run.

mod calls;
mod ledger;
mod places;
mod tools;
mod turns;

use serde::Deserialize;
use serde_json::Value;

use super::received::Spans;
use ledger::Ledger;
use places::Places;

/// Between the model's clock readings and the CLI's, in a recording made on a quiet machine.
pub const RECORDED_SLACK_MS: i64 = 400;

pub fn assert_true(spans: &Spans, truth: &Value, slack_ms: i64) {
    let mut ledger = Ledger::deserialize(truth).unwrap();
    ledger.slack_ms = ledger.slack_ms.max(slack_ms);

    spans.assert_sound();
    assert_sessions(spans, &ledger);
    let mut places = Places::new(spans, &ledger);
    turns::assert_turns(spans, &ledger, &places);
    calls::assert_calls(spans, &ledger, &mut places);
    assert_subagents(spans, &places);
    tools::assert_tools(spans, &ledger, &places, slack_ms);
}

fn assert_sessions(spans: &Spans, ledger: &Ledger) {
    let mut tokens = 0;
    for root in spans.0.iter().filter(|span| span.raw.parent_span_id.is_empty()) {
        assert_eq!(root["openinference.span.kind"], "CHAIN", "the root {}", root.raw.name);
        assert!(spans.0.iter().any(|span| spans.parent(span) == Some(root)), "a session is empty");
        tokens += root.total_tokens();
    }
    assert_eq!(tokens, ledger.calls.iter().map(ledger::Call::logged_tokens).sum::<i64>(), "tokens in all");
}

fn assert_subagents(spans: &Spans, places: &Places) {
    let subagents = spans.of("subagent");
    assert_eq!(subagents.len(), places.subagent_count(), "subagents");
    for subagent in subagents {
        let name = &subagent.raw.name;
        assert_eq!(spans.parent(subagent).unwrap().kind(), "tool", "the parent of {name}");
        let mut calls = spans.of("llm");
        calls.retain(|call| spans.ancestors(call).any(|ancestor| ancestor == subagent));
        let tokens = calls
            .iter()
            .map(|call| call.count("gen_ai.usage.input_tokens") + call.count("gen_ai.usage.output_tokens"));
        assert_eq!(subagent.total_tokens(), tokens.sum::<i64>(), "the tokens of {name}");
    }
}
