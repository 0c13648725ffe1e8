//! Takes up a session of store format 1, which knew only Gemini CLI. It goes on under the same ids.

mod spans;
mod types;

use std::time::Duration;

use super::Gemini;
use super::batch::{Batch, BatchTool, Fate};
use super::calls::Reply;
use super::reader::{GeminiReader, Thread};
use super::requests::{Caller, OpenRequest};
use crate::agents::{Process, RunId, Sender, Tracker};
use crate::time::UnixTime;
use crate::trace::{Clock, EndReason, EndSignal, Fingerprint, Seen, Session, Setup, Sighting, SpanId};
use spans::context;
use types as old;

/// `None` if the state is damaged.
pub fn tracker(state: &[u8]) -> Option<Tracker> {
    let old: old::Tracked = rmp_serde::from_slice(state).ok()?;
    let reader = reader(&old.session);
    let mut session = session(old.session);
    reader.report_activity(&mut session.tree);
    let sender = Sender {
        run: old.source.pid.map(|_| RunId(old.source.run)),
        resource: old.resource,
        process: old.process.map(|process| Process { pid: process.pid, started: process.started }),
        traceparent: None,
    };
    Some(Tracker { agent: &Gemini, reader: Box::new(reader), session, sender })
}

fn session(old: old::Session) -> Session {
    Session {
        id: old.id,
        setup: Setup {
            model: old.setup.model,
            approval_mode: old.setup.approval_mode,
            is_sandboxed: old.setup.sandbox,
            mcp_servers: old.setup.mcp_servers,
            logs_prompts: old.setup.logs_prompts,
            user: old.setup.user,
        },
        directory: old.directory,
        provider: old.provider,
        is_interactive: old.interactive,
        turn_count: old.turn_count,
        clock: Clock { latest: UnixTime::from_nanos(old.latest), step: Duration::from_nanos(old.clock_step) },
        seen: seen(old.seen),
        tree: old.trace.map(spans::tree).unwrap_or_default(),
        previous_trace: old.previous.as_ref().map(context),
        turn_signal: old.turn_signal.map(signal),
        end_signal: old.end_signal.map(signal),
        turn_sent_after: old.turn_sent_after,
        ..Session::default()
    }
}

fn seen(old: old::Seen) -> Seen {
    let sightings = old.latest.iter().map(|(&(at, fingerprint), anchor)| Sighting {
        at: UnixTime::from_nanos(at),
        fingerprint: Fingerprint(fingerprint),
        span: context(anchor),
    });
    Seen {
        sightings: sightings.collect(),
        digests: old.digests.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect(),
        horizon: UnixTime::from_nanos(old.horizon.unwrap_or_default()),
    }
}

fn signal(old: old::EndSignal) -> EndSignal {
    let reason = match old.reason {
        old::EndReason::Hook => EndReason::Hook,
        old::EndReason::Finished => EndReason::Finished,
        old::EndReason::Quit => EndReason::Quit,
        old::EndReason::Clear => EndReason::Clear,
    };
    EndSignal { at: UnixTime::from_nanos(old.at), reason, confirmed_within: None }
}

fn reader(old: &old::Session) -> GeminiReader {
    let scopes = old.trace.iter().flat_map(|trace| &trace.scopes);
    let sent_calls = scopes.clone().flat_map(|scope| &scope.calls).filter(|call| call.sent);
    GeminiReader {
        abandoned: sent_calls.map(request).collect(),
        has_roles: old.has_roles,
        has_logged_text: old.has_logged_text,
        threads: scopes.map(|scope| (SpanId(scope.anchor.span), thread(scope))).collect(),
        ..GeminiReader::default()
    }
}

fn thread(scope: &old::Scope) -> Thread {
    let round = &scope.round;
    Thread {
        is_announced: matches!(&scope.role, old::Role::Turn(turn) if turn.announced),
        requests: scope.calls.iter().filter(|call| !call.sent).map(request).collect(),
        batch: Batch {
            asked: round.asked.as_ref().map(|(call, at)| (SpanId(call.span), UnixTime::from_nanos(*at))),
            waiting: round.waiting.iter().map(batch_tool).collect(),
            done: round.done.iter().map(batch_tool).collect(),
            is_serial: round.one_by_one,
            hook_ends: Vec::new(),
        },
        last_call: scope.last_call.as_ref().map(|(at, sequel)| (UnixTime::from_nanos(*at), reply(sequel))),
        is_routed: true,
        ..Thread::default()
    }
}

fn request(call: &old::OpenCall) -> OpenRequest {
    let model = call.model.clone();
    OpenRequest {
        id: SpanId(call.id),
        start: UnixTime::from_nanos(call.start),
        caller: Caller {
            prompt_id: model.prompt_id,
            role: model.role,
            model: model.name,
            is_helper: model.helper,
        },
        left_at: call.left_at.map(UnixTime::from_nanos),
        native: None,
    }
}

fn batch_tool(slot: &old::Slot) -> BatchTool {
    let run = &slot.run;
    BatchTool {
        id: SpanId(slot.id),
        name: run.ask.name.clone(),
        arguments_hash: run.ask.digest,
        position: slot.position,
        logged_at: UnixTime::from_nanos(slot.logged_at),
        duration: Duration::from_nanos(run.duration),
        logged_times: run.exact.map(|(start, end)| (UnixTime::from_nanos(start), UnixTime::from_nanos(end))),
        call_id: run.ask.call_id.clone(),
        native_batch: None,
        fate: if run.refused { Fate::Refused } else { Fate::Ran },
        subagent_id: run.agent_id.clone(),
    }
}

fn reply(sequel: &old::Sequel) -> Reply {
    match sequel {
        old::Sequel::Final => Reply::Final,
        old::Sequel::Continues => Reply::Continues,
        old::Sequel::Hidden => Reply::Hidden,
        old::Sequel::Failed { retryable: true, .. } => Reply::FailedForNow,
        old::Sequel::Failed { retryable: false, .. } => Reply::FailedForGood,
        old::Sequel::Cancelled => Reply::Cancelled,
        old::Sequel::Unanswered => Reply::Unanswered,
    }
}
