//! Calls and tools that have ended, and wait for the native spans that time them.

use std::mem;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::log::Key;
use super::native::{ToolStep, Work};
use super::reader::QwenReader;
use crate::agents::NativeId;
use crate::time::UnixTime;
use crate::trace::{SpanId, Tree};

/// Once the logs are this far past the end of some work, its native spans will not come.
pub const LATEST_NATIVE: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Held {
    pub span: SpanId,
    pub work: HeldWork,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum HeldWork {
    /// `write_surcharge` is what an input token costs more if it turns out to have been written to the cache.
    Call {
        native: Option<NativeId>,
        write_surcharge: f64,
    },
    Tool {
        call_id: Option<Key>,
        asked_at: UnixTime,
    },
}

impl QwenReader {
    pub fn send_complete_work(&mut self, tree: &mut Tree, now: UnixTime) {
        let all = mem::take(&mut self.held);
        let (complete, held): (Vec<Held>, _) =
            all.into_iter().partition(|held| self.is_complete(tree, *held, now));
        self.held = held;
        for held in complete {
            self.send_held(tree, held);
        }
    }

    /// Sends all that is in a turn or the session, with what is known of it by now.
    pub fn send_work_in(&mut self, tree: &mut Tree, scope: SpanId) {
        let is_inside = |span: SpanId| is_inside(tree, span, scope);
        let requests: Vec<_> = self.requests.extract_if(.., |request| is_inside(request.span)).collect();
        let held: Vec<Held> = self.held.extract_if(.., |held| is_inside(held.span)).collect();
        for request in requests {
            if let Some(native) = request.native {
                self.time_call(tree, request.span, native);
            }
        }
        for held in held {
            self.send_held(tree, held);
        }
    }

    pub fn holds_work_in(&self, tree: &Tree, turn: SpanId) -> bool {
        self.held.iter().any(|held| is_inside(tree, held.span, turn))
    }

    fn is_complete(&self, tree: &Tree, held: Held, now: UnixTime) -> bool {
        let Some(span) = tree.get(held.span) else { return true };
        let may_move = |scope: SpanId| self.threads.get(&scope).is_some_and(|thread| thread.may_be_nested);
        if tree.lineage(held.span).any(|scope| may_move(scope.id())) {
            return false;
        }
        if now.since(span.end) > LATEST_NATIVE {
            return true;
        }
        match held.work {
            HeldWork::Call { native, .. } => {
                let is_its_post =
                    |work: &Work| matches!(work, Work::Post { call, .. } if Some(*call) == native);
                let has_ended = native.is_some_and(|native| self.natives.get(native).is_some());
                has_ended && self.natives.iter().any(|native| is_its_post(&native.work))
            }
            HeldWork::Tool { call_id, asked_at } => {
                // Its result is logged with the next request.
                let scope = span.scope.and_then(|scope| tree.get(scope));
                let is_unread = scope.is_some_and(|scope| scope.unread_results.contains(&held.span));
                let whole =
                    call_id.and_then(|id| self.natives.tool_step(id, ToolStep::Whole, asked_at, span.end));
                whole.is_some() && !is_unread
            }
        }
    }

    fn send_held(&mut self, tree: &mut Tree, held: Held) {
        match held.work {
            HeldWork::Call { native: Some(native), write_surcharge } => {
                self.add_cache_writes(tree, held.span, native, write_surcharge);
                self.time_call(tree, held.span, native);
            }
            HeldWork::Tool { call_id: Some(call_id), asked_at } => {
                self.time_tool(tree, held.span, call_id, asked_at);
            }
            _ => {}
        }
        tree.send(held.span);
    }
}

fn is_inside(tree: &Tree, span: SpanId, scope: SpanId) -> bool {
    tree.lineage(span).any(|outer| outer.id() == scope)
}
