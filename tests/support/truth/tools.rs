//! Each tool's place, outcome, execution and wait.

use std::collections::HashSet;

use super::super::received::{ERROR, Span, Spans};
use super::ledger::{Ledger, Tool};
use super::places::Places;

/// How long before the model's own reading of its answer's end the agent may have had all of it.
const MAX_LEAD_MS: i64 = 50;
/// How much of a person's time `await_approval` spans must cover.
const APPROVAL_PERCENT: i64 = 80;

/// `clock_slack_ms` is between a tool's own clock readings and the agent's.
pub fn assert_tools(spans: &Spans, ledger: &Ledger, places: &Places, clock_slack_ms: i64) {
    let mut unclaimed = spans.of("tool");
    // A subagent hands in its answer with this, and the ledger does not list it.
    unclaimed.retain(|span| span["gen_ai.tool.name"] != "complete_task");
    let logged: Vec<_> = ledger.tools.iter().filter(|tool| !tool.unlogged).collect();
    let allowed = logged.len()..=ledger.tools.len();
    assert!(allowed.contains(&unclaimed.len()), "{} spans for {allowed:?} tools", unclaimed.len());

    let mut batches = HashSet::new();
    for tool in logged {
        let mut candidates = unclaimed.clone();
        candidates
            .retain(|span| span["gen_ai.tool.name"] == tool.name && is_placed(span, tool, spans, places));
        assert!(!candidates.is_empty(), "no span in the place of {tool:?}");
        candidates.retain(|span| ends_as(span, tool));
        let best = candidates.into_iter().min_by_key(|span| misfit(span, tool, ledger));
        let span = best.unwrap_or_else(|| panic!("no span with the outcome of {tool:?}"));
        unclaimed.retain(|other| *other != span);

        let is_first_of_batch = batches.insert(tool.requested_by);
        assert_request(span, tool, ledger, is_first_of_batch);
        assert_execution(span, tool, clock_slack_ms);
        assert_wait(span, tool, spans, places);
    }
}

fn is_placed(span: &Span, tool: &Tool, spans: &Spans, places: &Places) -> bool {
    let is_in_tool = spans.parent(span).unwrap().kind() == "tool";
    places.is_in_turn(span, tool.key)
        && places.is_in_agent(span, tool.agent.as_deref())
        && is_in_tool == tool.inside.is_some()
}

fn ends_as(span: &Span, tool: &Tool) -> bool {
    if tool.cancelled {
        return span.is_cancelled();
    }
    tool.ok.is_none_or(|ok| ok == (span.status() != ERROR))
}

fn requested_at_ms(span: &Span) -> i64 {
    span.start_ms() - span.count("tool.wait_ms")
}

/// The wait and the execution.
fn whole_ms(span: &Span) -> i64 {
    span.end_ms() - requested_at_ms(span)
}

/// Why a span may be that of another tool with the same name, weightiest reason first.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Misfit {
    end_off_ms: u64,
    is_of_earlier_call: bool,
    is_of_later_call: bool,
    is_too_short: bool,
    /// How many slower tools of the batch it would do for.
    slower_tools: usize,
}

fn misfit(span: &Span, tool: &Tool, ledger: &Ledger) -> Misfit {
    if let Some(end_ms) = tool.end_ms {
        return Misfit { end_off_ms: span.end_ms().abs_diff(end_ms), ..Misfit::default() };
    }
    let call = ledger.requester_of(tool);
    let slower_tools = ledger
        .tools
        .iter()
        .filter(|other| other.name == tool.name && other.requested_by == tool.requested_by)
        .filter(|other| other.min_ms > tool.min_ms && whole_ms(span) >= other.min_ms);
    Misfit {
        end_off_ms: 0,
        is_of_earlier_call: span.end_ms() < call.start_ms,
        is_of_later_call: requested_at_ms(span) > call.end_ms + ledger.slack_ms,
        is_too_short: whole_ms(span) < tool.min_ms,
        slower_tools: slower_tools.count(),
    }
}

/// Only the first tool of a batch is sure to be taken up at once.
fn assert_request(span: &Span, tool: &Tool, ledger: &Ledger, is_first_of_batch: bool) {
    assert!(whole_ms(span) >= tool.min_ms, "lasts {} ms with its wait: {tool:?}", whole_ms(span));
    let call = ledger.requester_of(tool);
    let earliest_ms = if ledger.streams_tools { call.start_ms } else { call.end_ms };
    let lead_ms = earliest_ms - requested_at_ms(span);
    assert!(lead_ms <= MAX_LEAD_MS, "begins {lead_ms} ms before it was asked for: {tool:?}");
    if is_first_of_batch {
        let lag_ms = requested_at_ms(span) - call.end_ms;
        assert!(lag_ms <= ledger.slack_ms, "begins {lag_ms} ms after it was asked for: {tool:?}");
    }
}

fn assert_execution(span: &Span, tool: &Tool, slack_ms: i64) {
    let (Some(start_ms), Some(end_ms)) = (tool.start_ms, tool.end_ms) else { return };
    let start_off_ms = span.start_ms() - start_ms;
    assert!(start_off_ms.abs() <= slack_ms, "the start is {start_off_ms} ms off: {tool:?}");
    let end_off_ms = span.end_ms() - end_ms;
    assert!(end_off_ms.abs() <= slack_ms, "the end is {end_off_ms} ms off: {tool:?}");
}

fn assert_wait(span: &Span, tool: &Tool, spans: &Spans, places: &Places) {
    let wait_ms = span.count("tool.wait_ms");
    assert!(wait_ms >= tool.wait_ms, "tool.wait_ms is {wait_ms}: {tool:?}");
    let approvals = spans.of("approval").into_iter().filter(|wait| places.is_in_turn(wait, tool.key));
    let approval_ms: i64 = approvals.map(|wait| wait.end_ms() - wait.start_ms()).sum();
    assert!(
        approval_ms * 100 >= tool.approval_ms * APPROVAL_PERCENT,
        "its turn awaits approval for {approval_ms} ms: {tool:?}"
    );
}
