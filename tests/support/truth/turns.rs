//! Each turn's session, number, length, tokens, outcome and prompt.

use std::collections::HashSet;

use super::super::received::{ERROR, Span, Spans};
use super::ledger::{Call, Ledger, Outcome, Turn};
use super::places::Places;

/// How long a turn may go on after its last work.
const MAX_TAIL_MS: i64 = 1000;
/// How much of its prompt a turn must show.
const SHOWN_CHARS: usize = 40;

pub fn assert_turns(spans: &Spans, ledger: &Ledger, places: &Places) {
    let true_sessions: HashSet<_> = ledger.turns.iter().map(|turn| turn.key.session).collect();
    let sessions: HashSet<_> = spans.of("turn").into_iter().map(|turn| &turn["session.id"]).collect();
    assert_eq!(sessions.len(), true_sessions.len(), "sessions");

    for turn in &ledger.turns {
        let parts = places.parts_of(turn.key);
        assert!(parts.len() == 1 || turn.may_continue, "sent before it was over: {turn:?}");
        assert_eq!(parts[0]["turn.number"].as_i64(), turn.key.turn, "the number of {turn:?}");
        assert_eq!(spans.parent(parts[0]).map(Span::kind), Some("session"), "the parent of {turn:?}");

        let work = spans.0.iter().filter(|span| places.is_in_turn(span, turn.key));
        let work_end = work.map(Span::end_ms).max();
        for part in &parts {
            let tail_ms = part.end_ms() - work_end.unwrap_or(part.start_ms());
            assert!(tail_ms <= MAX_TAIL_MS, "runs on for {tail_ms} ms after its last work: {turn:?}");
        }

        let tokens: i64 = parts.iter().map(|part| part.total_tokens()).sum();
        let true_tokens: i64 = ledger.calls_of(turn).map(Call::logged_tokens).sum();
        assert_eq!(tokens, true_tokens, "the tokens of {turn:?}");
        assert_outcome(parts[parts.len() - 1], turn, ledger.outcome_of(turn));
        assert_prompt(parts[0], turn);
    }
}

fn assert_outcome(span: &Span, turn: &Turn, outcome: Outcome) {
    let is_right = match outcome {
        Outcome::Ok => span.status() != ERROR,
        Outcome::Error => span.status() == ERROR,
        Outcome::Cancelled => span.is_cancelled(),
        // The ledger does not say why the agent stopped.
        Outcome::Aborted | Outcome::Unanswered => true,
    };
    assert!(
        is_right,
        "status {} and outcome {} are not {outcome:?}: {turn:?}",
        span.status(),
        span.outcome()
    );
}

fn assert_prompt(span: &Span, turn: &Turn) {
    let Some(shown) = span["input.value"].as_str().filter(|shown| !shown.is_empty()) else { return };
    let wanted: String = turn.shown.as_ref().unwrap_or(&turn.prompt).chars().take(SHOWN_CHARS).collect();
    assert!(shown.contains(wanted.trim_end_matches('?')), "shows the prompt {shown:?}: {turn:?}");
}
