//! Finished work that waits for its native spans, which come up to five seconds after its logs.
//!
//! It stays in the tree meanwhile, so the live page shows it.

use std::mem;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::batch::{Batch, BatchTool, Run, TOGETHER};
use super::native::Native;
use super::reader::GeminiReader;
use super::subagents::subagents_in;
use crate::agents::{NativeId, Reader};
use crate::time::UnixTime;
use crate::trace::{EndReason, Session, Span, SpanId, Tree};

/// Once the logs are this far past some work, its native spans are not coming.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const MAX_HELD_BATCHES: usize = 64;
/// How far the times of one piece of work can differ between two records.
const SLACK: Duration = Duration::from_millis(250);

/// A batch that nothing more will be logged about.
#[derive(Serialize, Deserialize)]
pub struct HeldBatch {
    pub scope: SpanId,
    pub closed_at: UnixTime,
    pub batch: Batch,
}

/// A finished helper call that a tool may have made.
#[derive(Serialize, Deserialize)]
pub struct InnerCall {
    pub id: SpanId,
    pub native: Option<NativeId>,
    /// Its role says that one did.
    pub is_of_a_tool: bool,
}

impl GeminiReader {
    /// Sends all that has its native spans, or has waited long enough.
    pub fn send_what_is_ready(&mut self, session: &mut Session) {
        let now = session.clock.latest;
        let tree = &mut session.tree;
        self.cancel_aborted_requests(tree);
        // In order, so that a subagent's tools have taken their inner calls before the turn's are sent.
        while let Some(first) = self.held.first() {
            let can_wait = now <= first.closed_at + LONGEST_WAIT && self.held.len() <= MAX_HELD_BATCHES;
            if can_wait && self.is_incomplete(&first.batch) {
                break;
            }
            let first = self.held.remove(0);
            self.send_batch(tree, first);
        }
        let over: Vec<SpanId> =
            tree.open_turns().filter(|turn| self.is_done_with(tree, turn, now)).map(Span::id).collect();
        for turn in over {
            self.end_turn(tree, turn, EndReason::NextTurn);
        }
        self.forget_past_natives(tree, now);
    }

    fn is_incomplete(&self, batch: &Batch) -> bool {
        batch.awaits_native_spans(&self.natives, self.has_native_spans)
    }

    /// More late work can follow the first, so a continued turn always waits.
    fn is_done_with(&self, tree: &Tree, turn: &Span, now: UnixTime) -> bool {
        let Some(over_at) = self.threads.get(&turn.id()).and_then(|thread| thread.over_at) else {
            return false;
        };
        let is_late_work = turn.as_turn().is_some_and(|turn| turn.is_continued);
        over_at + LONGEST_WAIT < now || !(is_late_work || self.awaits_native_spans(tree, turn.id()))
    }

    pub fn awaits_native_spans(&self, tree: &Tree, turn: SpanId) -> bool {
        let held = self.held.iter().map(|held| (held.scope, &held.batch));
        let open = self.threads.iter().map(|(scope, thread)| (*scope, &thread.batch));
        let mut batches =
            held.chain(open).filter(|(scope, _)| tree.lineage(*scope).any(|span| span.id() == turn));
        let requests = self.threads.get(&turn).into_iter().flat_map(|thread| &thread.requests);
        let mut unanswered = requests.filter_map(|request| request.native);
        batches.any(|(_, batch)| self.is_incomplete(batch))
            || unanswered.any(|id| self.natives.get(id).is_none())
    }

    fn forget_past_natives(&mut self, tree: &Tree, now: UnixTime) {
        if self.natives.is_empty() {
            return;
        }
        let open_work = tree.spans.iter().filter(|span| !span.is_scope()).map(|span| span.start);
        let batches = self.threads.values().filter_map(|thread| thread.batch.asked).map(|(_, at)| at);
        self.natives.forget_before(open_work.chain(batches).fold(now, UnixTime::min) - SLACK);
    }

    /// Sends the batches and subagents of a scope that ends, with what is known of them.
    pub fn stop_waiting(&mut self, tree: &mut Tree, scope: SpanId) {
        let (own, others) = mem::take(&mut self.held).into_iter().partition(|held| held.scope == scope);
        self.held = others;
        for held in own {
            self.send_batch(tree, held);
        }
        for subagent in subagents_in(tree, scope) {
            self.send_subagent(tree, subagent);
        }
    }

    fn send_batch(&mut self, tree: &mut Tree, HeldBatch { scope, closed_at, batch }: HeldBatch) {
        let runs = batch.runs(&self.natives);
        for (tool, run) in &runs {
            show_run(tree, tool.id, run);
        }
        let approvals = self.shortest_approval.map(|least| batch.approvals(&runs, least));
        for (tool, start, end) in approvals.unwrap_or_default() {
            tree.add_approval(tool, start, end);
        }

        let subagents = self.adopt_subagents(tree, scope, closed_at, &batch, &runs);
        self.adopt_inner_calls(tree, scope, closed_at, &runs);
        for tool in batch.done.iter().chain(&batch.waiting) {
            if let Some((call, _)) = batch.asked {
                tree.link_to_call(tool.id, call);
            }
            tree.send(tool.id);
        }
        for subagent in subagents {
            tree.send(subagent);
        }
        for native in runs.iter().filter_map(|(_, run)| run.native) {
            self.natives.remove(native);
        }
    }

    /// Such a call has the turn's prompt id even in a subagent. One that no tool of the turn made is sent as it is.
    fn adopt_inner_calls(
        &mut self,
        tree: &mut Tree,
        scope: SpanId,
        closed_at: UnixTime,
        runs: &[(&BatchTool, Run)],
    ) {
        for call in mem::take(&mut self.inner_calls) {
            let Some(span) = tree.get(call.id) else { continue };
            let native = call.native.and_then(|id| self.natives.get(id));
            match tool_around(span, native, call.is_of_a_tool, runs) {
                Some(tool) => tree.move_under_tool(call.id, tool),
                None if span.scope == Some(scope) && span.end <= closed_at => tree.send(call.id),
                None => self.inner_calls.push(call),
            }
        }
    }
}

pub fn show_run(tree: &mut Tree, id: SpanId, run: &Run) {
    tree.set_times(id, run.start.unwrap_or(run.requested), run.end);
    if let Some(tool) = tree.tool_mut(id) {
        tool.wait = run.start.map(|start| start.since(run.requested));
    }
}

/// Without native spans, a tool's own call is taken to be of the tool that ended soonest after it.
fn tool_around(
    call: &Span,
    native: Option<&Native>,
    is_of_a_tool: bool,
    runs: &[(&BatchTool, Run)],
) -> Option<SpanId> {
    if let Some(parent) = native.and_then(|native| native.parent) {
        return runs.iter().find(|(_, run)| run.native == Some(parent)).map(|(tool, _)| tool.id);
    }
    let mut around =
        runs.iter().filter(|(_, run)| run.requested <= call.start && call.end <= run.end + TOGETHER);
    let (tool, _) = around.next().filter(|_| is_of_a_tool)?;
    Some(tool.id)
}
