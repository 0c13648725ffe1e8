//! What native spans add to a model call: its true times, its retries and its cache writes.

use super::native::Work;
use super::reader::QwenReader;
use crate::agents::NativeId;
use crate::trace::{Call, Failure, Kind, Outcome, Response, Span, SpanId, Tree};

impl QwenReader {
    /// Only a call's native span tells how much of its input was written to the cache.
    pub fn add_cache_writes(&self, tree: &mut Tree, id: SpanId, native: NativeId, surcharge: f64) {
        let Some(&Work::Call { cache_write, .. }) = self.natives.get(native).map(|native| &native.work)
        else {
            return;
        };
        let Some(Call { response: Response { usage: Some(usage), .. }, cost, .. }) = tree.call_mut(id) else {
            return;
        };
        usage.cache_write = cache_write.min(usage.input.saturating_sub(usage.cache_read));
        *cost = cost.map(|cost| cost + usage.cache_write as f64 * surcharge);
    }

    /// Gives a call the times of its last HTTP request, and makes a failed call of each one before that.
    pub fn time_call(&mut self, tree: &mut Tree, id: SpanId, native: NativeId) {
        if let Some(whole) = self.natives.take(native)
            && let Work::Call { has_succeeded, finish_reason, .. } = whole.work
        {
            // A subagent's or a helper's call that is aborted leaves no record.
            if !has_succeeded && tree.get(id).is_some_and(Span::is_running) {
                tree.finish(id, whole.end, Outcome::Cancelled);
            }
            if let Some(call) = tree.call_mut(id) {
                call.response.finish_reasons.extend(finish_reason);
            }
        }
        let mut posts = self.natives.take_posts(native);
        let Some(Span { start, end, scope: Some(scope), kind: Kind::Call(call), .. }) = tree.get(id) else {
            return;
        };
        let (start, scope) = (*start, *scope);
        posts.retain(|post| post.overlaps(start, *end));
        let Some(last) = posts.pop() else { return };
        let attempt = Call { response: Response::default(), messages: None, cost: None, ..Call::clone(call) };

        for (number, post) in posts.iter().enumerate() {
            // One that succeeded was no attempt: it renewed the sign-in, for example.
            let Work::Post { status: status @ (None | Some(400..)), .. } = post.work else { continue };
            let span = id.child(number.to_string());
            let response = Response { http_status: status, ..Response::default() };
            let kind = status.map_or_else(|| "connection_error".to_owned(), |status| status.to_string());
            tree.start(span, scope, post.start, Kind::Call(Box::new(Call { response, ..attempt.clone() })));
            tree.finish(span, post.end, Outcome::Failed(Failure { kind, message: None }));
            tree.send(span);
        }
        tree.set_times(id, last.start, last.end);
        if let Some(Call { response, .. }) = tree.call_mut(id) {
            let preparation = last.start.since(start);
            response.time_to_first_chunk =
                response.time_to_first_chunk.and_then(|time| time.checked_sub(preparation));
        }
    }
}
