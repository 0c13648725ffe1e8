//! A span, while it is open and once it is finished.

use std::time::Duration;

use super::{SpanContext, SpanId, Totals, Usage};
use crate::time::UnixTime;

#[derive(Clone, Debug)]
pub struct Span {
    pub context: SpanContext,
    pub parent: Option<SpanId>,
    /// The subagent, turn or session that it counts in. It is the parent too, unless a tool is.
    pub scope: Option<SpanId>,
    pub turn_number: Option<u32>,
    pub start: UnixTime,
    pub end: UnixTime,
    pub outcome: Outcome,
    /// The prompt, the request's last message, or the arguments.
    pub input: Option<String>,
    /// The answer or the result.
    pub output: Option<String>,
    pub events: Vec<SpanEvent>,
    pub links: Vec<Link>,
    pub kind: Kind,
    /// Of a scope: the sums over what has been sent from it.
    pub totals: Totals,
    /// Of a scope: the tools whose results its next model call reads.
    pub unread_results: Vec<SpanId>,
}

#[derive(Clone, Debug)]
pub enum Kind {
    Session(EndReason),
    Turn(Turn),
    Subagent(Subagent),
    Call(Box<Call>),
    Tool(Tool),
    Hook(Hook),
    /// The part of a tool's wait that a person took.
    Approval,
    /// The oldest events or links of a span that has too many.
    Overflow,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    /// Its end is not known yet. No span is sent like this.
    Running,
    Ok,
    Failed(Failure),
    Cancelled,
    /// Its end was never logged.
    Unfinished,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Failure {
    pub kind: String,
    pub message: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum EndReason {
    #[default]
    Open,
    NextTurn,
    Hook,
    /// The agent logged the end.
    Finished,
    Idle,
    Quit,
    Clear,
    ProcessExit,
    OneShot,
    Resumed,
    Shutdown,
    Limit,
    Imported,
}

#[derive(Clone, Debug, Default)]
pub struct Turn {
    /// The agent's own id for it.
    pub prompt_id: Option<String>,
    pub prompt_length: Option<u64>,
    pub activity: Activity,
    /// Once it has one the turn is over, even if it is not sent yet.
    pub end_reason: EndReason,
    /// It holds work that came after a turn of the same number was sent.
    pub is_continued: bool,
    /// The agent's own spans, which come later than its logs, have more to say about it.
    pub awaits_native_spans: bool,
}

/// A turn that has been sent, as far as late work needs to know it.
#[derive(Clone, Debug)]
pub struct PastTurn {
    pub context: SpanContext,
    pub number: u32,
    pub prompt_id: Option<String>,
    /// Without a failure's message.
    pub outcome: Outcome,
}

/// What the agent's records tell about whether a turn is over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Activity {
    /// Nothing more is expected.
    Settled,
    #[default]
    Unsure,
    /// A model call, a tool or a subagent is known to be running.
    Busy,
}

#[derive(Clone, Debug, Default)]
pub struct Subagent {
    pub id: String,
    pub name: Option<String>,
    pub end_reason: Option<String>,
}

/// A call to a model.
#[derive(Clone, Debug, Default)]
pub struct Call {
    pub prompt_id: Option<String>,
    /// The model that was asked for.
    pub model: Option<String>,
    pub role: Option<String>,
    /// The kind of sign-in.
    pub auth_type: Option<String>,
    /// Side work, such as routing or a title. Its failure is not its turn's.
    pub is_helper: bool,
    /// Sampling settings and the server, under their conventional names.
    pub settings: Vec<Attribute>,
    /// The request, as JSON in the shape of the GenAI conventions.
    pub messages: Option<String>,
    pub response: Response,
    pub cost: Option<f64>,
}

#[derive(Clone, Debug, Default)]
pub struct Response {
    pub id: Option<String>,
    /// The model that answered.
    pub model: Option<String>,
    pub http_status: Option<i64>,
    pub finish_reasons: Vec<String>,
    pub messages: Option<String>,
    pub usage: Option<Usage>,
    pub time_to_first_chunk: Option<Duration>,
}

#[derive(Clone, Debug, Default)]
pub struct Tool {
    pub name: String,
    pub call_id: Option<String>,
    /// The argument that tells most, such as the command or the file.
    pub detail: Option<String>,
    /// The span's input is more than a preview.
    pub has_whole_arguments: bool,
    pub decision: Option<String>,
    pub mcp_server: Option<String>,
    /// Added and removed.
    pub changed_lines: Option<(u64, u64)>,
    /// From the request for it until it ran. `None` where the span covers both.
    pub wait: Option<Duration>,
    pub exit_code: Option<i64>,
    /// In characters.
    pub result_size: Option<u64>,
}

/// One of the user's hooks.
#[derive(Clone, Debug)]
pub struct Hook {
    pub event: String,
    pub attributes: Vec<Attribute>,
}

#[derive(Clone, Debug)]
pub struct SpanEvent {
    pub at: UnixTime,
    pub name: String,
    pub attributes: Vec<Attribute>,
}

pub type Attribute = (String, AttributeValue);

#[derive(Clone, Debug, PartialEq)]
pub enum AttributeValue {
    Text(String),
    Int(i64),
    Real(f64),
    Bool(bool),
    Texts(Vec<String>),
}

#[derive(Clone, Copy, Debug)]
pub enum Link {
    /// From a tool to the call that asked for it.
    ProducedBy(SpanContext),
    /// From a call to a tool whose result it reads.
    Consumes(SpanContext),
    /// From a session to its previous trace.
    ContinuesSession(SpanContext),
    /// From a continued turn to the part of it that was sent before.
    ContinuesTurn(SpanContext),
}

impl Span {
    /// A span that has just started, and has no place in a tree yet.
    pub fn new(context: SpanContext, at: UnixTime, kind: Kind) -> Self {
        Self {
            context,
            parent: None,
            scope: None,
            turn_number: None,
            start: at,
            end: at,
            outcome: Outcome::Running,
            input: None,
            output: None,
            events: Vec::new(),
            links: Vec::new(),
            kind,
            totals: Totals::default(),
            unread_results: Vec::new(),
        }
    }

    pub fn id(&self) -> SpanId {
        self.context.span
    }

    pub fn duration(&self) -> Duration {
        self.end.since(self.start)
    }

    pub fn is_scope(&self) -> bool {
        matches!(self.kind, Kind::Session(_) | Kind::Turn(_) | Kind::Subagent(_))
    }

    pub fn is_running(&self) -> bool {
        self.outcome == Outcome::Running
    }

    /// A tool that never reported did not do its job. A model call that was left is not the model's fault.
    pub fn is_error(&self) -> bool {
        match self.outcome {
            Outcome::Failed(_) => true,
            Outcome::Unfinished => matches!(self.kind, Kind::Tool(_)),
            _ => false,
        }
    }

    pub fn as_turn(&self) -> Option<&Turn> {
        if let Kind::Turn(turn) = &self.kind { Some(turn) } else { None }
    }

    pub fn as_subagent(&self) -> Option<&Subagent> {
        if let Kind::Subagent(subagent) = &self.kind { Some(subagent) } else { None }
    }

    pub fn as_call(&self) -> Option<&Call> {
        if let Kind::Call(call) = &self.kind { Some(call) } else { None }
    }

    /// Makes it last from `start` to `end` at least.
    pub fn extend(&mut self, start: UnixTime, end: UnixTime) {
        self.start = self.start.min(start);
        self.end = self.end.max(end);
    }
}

impl Outcome {
    pub fn of(failure: Option<Failure>) -> Self {
        failure.map_or(Self::Ok, Self::Failed)
    }
}

impl EndReason {
    pub fn name(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::NextTurn => "next_turn",
            Self::Hook => "hook",
            Self::Finished => "conversation_finished",
            Self::Idle => "idle",
            Self::Quit => "quit",
            Self::Clear => "clear",
            Self::ProcessExit => "process_exit",
            Self::OneShot => "one_shot",
            Self::Resumed => "resumed",
            Self::Shutdown => "shutdown",
            Self::Limit => "limit",
            Self::Imported => "imported",
        }
    }
}
