//! A session as store format 1 holds it: MessagePack, with fields by position and variants by name.
//!
//! Frozen. Users' stores hold exactly this, so nothing here may be added, removed or reordered.

// Some fields are of no use any more, but they keep the others in their places.
#![allow(dead_code)]

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use serde::Deserialize;

pub type Nanos = u64;
pub type Facts = Vec<(String, Scalar)>;

/// Declares types whose fields are all public.
macro_rules! frozen {
    ($(struct $name:ident { $($(#[$attribute:meta])* $field:ident: $type:ty),* $(,)? })*) => {
        $(#[derive(Clone, Deserialize)]
        pub struct $name { $($(#[$attribute])* pub $field: $type),* })*
    };
}

frozen! {
    struct Tracked { session: Session, resource: Bytes, source: Source, process: Option<Process> }
    struct Source { run: u64, host: Option<String>, pid: Option<u32>, executable: Option<String> }
    struct Process { pid: u32, started: String }
    struct Session {
        id: String,
        setup: Setup,
        directory: Option<String>,
        provider: Option<String>,
        interactive: Option<bool>,
        has_roles: bool,
        turn_count: u32,
        latest: Nanos,
        seen: Seen,
        trace: Option<Trace>,
        previous: Option<Anchor>,
        turn_signal: Option<EndSignal>,
        end_signal: Option<EndSignal>,
        turn_sent_after: Option<Duration>,
        #[serde(default)] clock_step: Nanos,
        #[serde(default)] has_logged_text: bool,
    }
    struct Setup {
        model: Option<String>,
        approval_mode: Option<String>,
        sandbox: Option<bool>,
        mcp_servers: Option<String>,
        logs_prompts: Option<bool>,
        user: Option<String>,
    }
    struct Seen { latest: BTreeMap<(Nanos, u64), Anchor>, horizon: Option<Nanos>, #[serde(default)] digests: Bytes }
    struct Anchor { trace: u64, span: u64 }
    struct EndSignal { at: Nanos, reason: EndReason }
    struct Trace {
        scopes: Vec<Scope>,
        trace_per_turn: bool,
        tool_notes: Vec<(String, Note)>,
        has_substance: bool,
        ready: Vec<Work>,
    }
    struct Scope {
        anchor: Anchor,
        outer: Option<u64>,
        role: Role,
        turn: Option<u32>,
        start: Nanos,
        end: Nanos,
        sent: bool,
        totals: Totals,
        notes: Vec<Note>,
        calls: Vec<OpenCall>,
        round: Round,
        results: Vec<Link>,
        last_call: Option<(Nanos, Sequel)>,
    }
    struct Exchange { input: Option<String>, output: Option<String> }
    struct Turn {
        prompt_id: Option<String>,
        announced: bool,
        prompt: Option<String>,
        prompt_length: Option<u64>,
        output: Option<String>,
    }
    struct Subagent { id: String, name: Option<String>, end: Option<AgentEnd>, exchange: Exchange }
    struct AgentEnd { reason: Option<String>, reached_goal: bool, duration: Nanos }
    struct Totals {
        usage: Usage,
        cost: f64,
        priced_calls: u64,
        unpriced_calls: u64,
        calls: u64,
        tools: u64,
        tool_errors: u64,
        turns: u64,
        overflows: u64,
    }
    struct Usage { input: u64, output: u64, cached: u64, thoughts: u64, tool: u64, total: u64 }
    struct Note { at: Nanos, name: String, facts: Facts }
    struct OpenCall { id: u64, start: Nanos, model: Model, input: Input, left_at: Option<Nanos>, sent: bool }
    struct Model {
        prompt_id: String,
        name: Option<String>,
        role: Option<String>,
        helper: Option<bool>,
        provider: Option<String>,
        settings: Facts,
    }
    struct Input { last_message: Option<String>, messages: Option<String> }
    struct Round { asked: Option<(Anchor, Nanos)>, waiting: Vec<Slot>, done: Vec<Slot>, one_by_one: bool }
    struct Slot { id: u64, position: Option<usize>, run: ToolRun, logged_at: Nanos, notes: Vec<Note> }
    struct ToolRun {
        ask: Ask,
        duration: Nanos,
        exact: Option<(Nanos, Nanos)>,
        failure: Option<Failure>,
        decision: Option<String>,
        refused: bool,
        mcp_server: Option<String>,
        lines: Option<(u64, u64)>,
        agent_id: Option<String>,
    }
    struct Ask {
        name: String,
        call_id: Option<String>,
        arguments: Option<String>,
        detail: Option<String>,
        digest: u64,
        delegates: bool,
        is_whole: bool,
    }
    struct Failure { kind: String, message: Option<String> }
    struct HookRun { event: String, duration: Nanos, failure: Option<Failure>, facts: Facts, directory: Option<String> }
    struct Work {
        anchor: Anchor,
        parent: Option<u64>,
        start: Nanos,
        end: Nanos,
        turn: Option<u32>,
        outcome: Outcome,
        notes: Vec<Note>,
        links: Vec<Link>,
        late: Option<(Nanos, Nanos)>,
        what: What,
    }
}

#[derive(Clone, Deserialize)]
pub enum Role {
    Session(Exchange),
    Turn(Turn),
    Subagent(Subagent),
}

#[derive(Clone, Deserialize)]
pub enum Scalar {
    Text(String),
    Int(i64),
    Real(f64),
    Bool(bool),
    Texts(Vec<String>),
}

#[derive(Clone, Deserialize)]
pub enum Link {
    ProducedBy(Anchor),
    Consumes(Anchor),
    Continues(Anchor),
}

#[derive(Clone, Deserialize)]
pub enum Sequel {
    Final,
    Continues,
    Hidden,
    Failed { failure: Failure, retryable: bool },
    Cancelled,
    Unanswered,
}

#[derive(Clone, Deserialize)]
pub enum Outcome {
    Ok,
    Failed(Failure),
    Cancelled,
    Unfinished,
}

/// Only these kinds of work were ever stored. The others were sent at once.
#[derive(Clone, Deserialize)]
pub enum What {
    Subagent { totals: Totals, agent: Subagent },
    Tool { run: ToolRun, result: Option<String> },
    Hook(HookRun),
    Overflow,
}

/// Only these reasons were ever signalled.
#[derive(Clone, Deserialize)]
pub enum EndReason {
    Hook,
    Finished,
    Quit,
    Clear,
}
