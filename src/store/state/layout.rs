//! The stored form of each type: fields by position, and variants by number.
//!
//! This table is the format, and the types in `trace` are not: they can be renamed and reordered freely.
//! Here, put a new field last, under `added`, and give a new variant a new number. Change nothing else.

use bytes::Bytes;

use super::codec::{self, Stored, choice, record, stored_as};
use crate::agents::{Process, RunId, Sender};
use crate::time::UnixTime;
use crate::trace::*;

record!(Sender { run, resource, process, traceparent });
record!(Process { pid, started });

record!(Session {
    id,
    setup,
    directory,
    repository,
    auth_type,
    provider,
    is_interactive,
    turn_count,
    clock,
    seen,
    tree,
    previous_trace,
    turn_signal,
    end_signal,
    turn_sent_after
});
record!(Setup { model, approval_mode, is_sandboxed, mcp_servers, logs_prompts, user });
record!(Repository { name, branch });
record!(Clock { latest, step });
record!(EndSignal { at, reason, confirmed_within });
record!(Tree { spans, held_events, past_turns, trace_per_turn, has_work, waiting } unsaved { finished, is_preview });
record!(HeldEvent { tool_name, event });

record!(Span {
    context,
    parent,
    scope,
    turn_number,
    start,
    end,
    outcome,
    input,
    output,
    events,
    links,
    kind,
    totals,
    unread_results
});
record!(SpanContext { trace, span });
record!(SpanEvent { at, name, attributes });
record!(Failure { kind, message });
record!(Turn { prompt_id, prompt_length, activity, end_reason, is_continued, awaits_native_spans });
record!(PastTurn { context, number, prompt_id, outcome });
record!(Subagent { id, name, end_reason });
record!(Call { prompt_id, model, role, auth_type, is_helper, settings, messages, response, cost });
record!(Response { id, model, http_status, finish_reasons, messages, usage, time_to_first_chunk });
record!(Tool {
    name,
    call_id,
    detail,
    has_whole_arguments,
    decision,
    mcp_server,
    changed_lines,
    wait,
    exit_code,
    result_size
});
record!(Hook { event, attributes });
record!(Usage { input, output, cache_read, cache_write, reasoning, tool_prompt, total });
record!(Totals { usage, cost, priced_calls, unpriced_calls, calls, tools, tool_errors, turns, overflows });

choice!(Kind {
    0 => Session(reason), 1 => Turn(turn), 2 => Subagent(subagent), 3 => Call(call), 4 => Tool(tool),
    5 => Hook(hook), 6 => Overflow, 7 => Approval,
});
choice!(Outcome { 0 => Running, 1 => Ok, 2 => Failed(failure), 3 => Cancelled, 4 => Unfinished });
choice!(Activity { 0 => Settled, 1 => Unsure, 2 => Busy });
choice!(Link { 0 => ProducedBy(call), 1 => Consumes(tool), 2 => ContinuesSession(session), 3 => ContinuesTurn(turn) });
choice!(AttributeValue { 0 => Text(text), 1 => Int(number), 2 => Real(number), 3 => Bool(flag), 4 => Texts(texts) });
choice!(EndReason {
    0 => Open, 1 => NextTurn, 2 => Hook, 3 => Finished, 4 => Idle, 5 => Quit, 6 => Clear, 7 => ProcessExit,
    8 => OneShot, 9 => Resumed, 10 => Shutdown, 11 => Limit, 12 => Imported,
});

stored_as!(UnixTime => u64, |time| time.nanos(), UnixTime::from_nanos);
stored_as!(SpanId => u64, |id| id.0, SpanId);
stored_as!(TraceId => (u64, u64), |id| id.halves(), TraceId::from_halves);
stored_as!(RunId => u64, |id| id.0, RunId);
stored_as!(Seen => StoredSeen, StoredSeen::of, StoredSeen::into_seen);

/// This is most of a session's state and is written with every batch, so its lists are plain bytes.
struct StoredSeen {
    /// Five little-endian 64-bit numbers each: time, fingerprint, the halves of the trace, and span.
    sightings: Bytes,
    /// Little-endian 32-bit numbers.
    digests: Bytes,
    horizon: UnixTime,
}

record!(StoredSeen { sightings, digests, horizon });

impl StoredSeen {
    fn of(seen: &Seen) -> Self {
        let sightings = seen.sightings.iter().map(|sighting| {
            let Sighting { at, fingerprint, span } = sighting;
            let (upper, lower) = span.trace.halves();
            [at.nanos(), fingerprint.0, upper, lower, span.span.0].map(u64::to_le_bytes)
        });
        let sightings: Vec<_> = sightings.collect();
        let digests: Vec<_> = seen.digests.iter().map(|digest| digest.to_le_bytes()).collect();
        Self {
            sightings: sightings.into_flattened().into_flattened().into(),
            digests: digests.into_flattened().into(),
            horizon: seen.horizon,
        }
    }

    fn into_seen(self) -> Seen {
        let (numbers, _) = self.sightings.as_chunks::<8>();
        let sightings = numbers.as_chunks::<5>().0.iter().map(|sighting| {
            let [at, fingerprint, upper, lower, span] = sighting.map(u64::from_le_bytes);
            let span = SpanContext { trace: TraceId::from_halves((upper, lower)), span: SpanId(span) };
            Sighting { at: UnixTime::from_nanos(at), fingerprint: Fingerprint(fingerprint), span }
        });
        let digests = self.digests.as_chunks().0.iter().copied().map(u32::from_le_bytes);
        Seen { sightings: sightings.collect(), digests: digests.collect(), horizon: self.horizon }
    }
}
