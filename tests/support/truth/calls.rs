//! Each model call's place, times, status and usage.

use super::super::received::{ERROR, OK, Span, Spans};
use super::ledger::{Call, Ledger, Outcome};
use super::places::Places;

pub fn assert_calls(spans: &Spans, ledger: &Ledger, places: &mut Places) {
    let logged: Vec<_> = ledger.calls.iter().filter(|call| !call.unlogged).collect();
    let allowed = logged.len()..=ledger.calls.len();
    let count = spans.of("llm").len();
    assert!(allowed.contains(&count), "{count} spans for {allowed:?} model calls");

    for call in logged {
        let span = span_of(call, spans);
        if let Some(name) = &call.agent {
            places.learn_subagent(name, span);
        }
        assert!(places.is_in_turn(span, call.key), "the turn of {call:?}");
        assert!(places.is_in_agent(span, call.agent.as_deref()), "the agent of {call:?}");
        assert!(!call.in_tool || spans.parent(span).unwrap().kind() == "tool", "the parent of {call:?}");
        assert_times(span, call, ledger.slack_ms);
        assert_status(span, call);
        assert_usage(span, call);
    }
}

/// Calls with no tokens are told apart by their start.
fn span_of<'a>(call: &Call, spans: &'a Spans) -> &'a Span {
    let mut alike = spans.of("llm");
    alike.retain(|span| span.count("gen_ai.usage.input_tokens") == call.input_tokens());
    let nearest = alike.into_iter().min_by_key(|span| span.start_ms().abs_diff(call.start_ms));
    nearest.unwrap_or_else(|| panic!("no span for {call:?}"))
}

fn assert_times(span: &Span, call: &Call, slack_ms: i64) {
    let start_off_ms = span.start_ms() - call.start_ms;
    assert!(start_off_ms.abs() <= slack_ms, "the start is {start_off_ms} ms off: {call:?}");
    if call.outcome != Outcome::Aborted || call.end_is_known {
        let end_off_ms = span.end_ms() - call.end_ms;
        assert!(end_off_ms.abs() <= slack_ms, "the end is {end_off_ms} ms off: {call:?}");
    }
}

fn assert_status(span: &Span, call: &Call) {
    match call.outcome {
        Outcome::Ok => assert_eq!(span.status(), OK, "the status of {call:?}"),
        Outcome::Error => assert_eq!(span.status(), ERROR, "the status of {call:?}"),
        _ => assert_ne!(span.status(), OK, "the status of {call:?}"),
    }
    if let Some(status) = call.status {
        assert_eq!(span["http.response.status_code"], status, "the HTTP status of {call:?}");
    }
}

fn assert_usage(span: &Span, call: &Call) {
    let Some(tokens) = &call.tokens else { return };
    let usage = [
        ("gen_ai.usage.output_tokens", tokens.output + tokens.thoughts),
        ("gen_ai.usage.reasoning.output_tokens", tokens.thoughts),
        ("gen_ai.usage.cache_read.input_tokens", tokens.cached),
        ("gen_ai.usage.cache_creation.input_tokens", tokens.cache_write),
    ];
    for (key, count) in usage {
        assert_eq!(span.count(key), count, "{key} of {call:?}");
    }
}
