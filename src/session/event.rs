//! What an agent reports, in terms that belong to no one agent.

use serde::{Deserialize, Serialize};

pub use crate::time::Nanos;

pub const SECOND: Nanos = 1_000_000_000;

#[derive(Clone, Debug)]
pub struct Event {
    pub at: Nanos,
    /// The same whenever the same record is read. Ids are derived from it.
    pub fingerprint: u64,
    pub interactive: Option<bool>,
    pub kind: Kind,
}

#[derive(Clone, Debug)]
pub enum Kind {
    Started(Setup, Note),
    Prompt(Prompt),
    Request(Owner, Request),
    Response(Owner, Response),
    Tool(Owner, ToolRun),
    AgentStart {
        id: String,
        name: Option<String>,
    },
    AgentEnd {
        id: String,
        name: Option<String>,
        end: AgentEnd,
    },
    Hook(Owner, HookRun, Option<Cue>),
    Note(Owner, Note, Option<Cue>),
    /// A note on a tool that is logged before the tool itself.
    ToolNote {
        tool: String,
        note: Note,
    },
    /// It shows that the session is active, and nothing else.
    Heartbeat,
}

/// What an event belongs to, as far as the event itself can tell.
#[derive(Clone, Debug, PartialEq)]
pub enum Owner {
    /// The turn with this prompt id, which the event starts if need be.
    Turn(String),
    Agent(String),
    /// The turn with this prompt id if there is one, or else the work in progress.
    Current(String),
    /// The same, but between turns it belongs to the next one.
    Upcoming(String),
    Session,
}

/// What an event says about the end of something.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cue {
    TurnEnd(EndReason),
    SessionEnd(EndReason),
    /// This session takes the place of the process's earlier ones.
    Cleared,
    /// The model calls in flight will get no answer.
    CallsDropped,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum EndReason {
    /// Not ended: the work is only being looked at.
    Open,
    NextTurn,
    Hook,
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

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Setup {
    pub model: Option<String>,
    pub approval_mode: Option<String>,
    pub sandbox: Option<bool>,
    pub mcp_servers: Option<String>,
    pub logs_prompts: Option<bool>,
    pub user: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Prompt {
    pub id: String,
    pub text: Option<String>,
    pub length: Option<u64>,
    /// Whether the agent logs prompts, if this record shows it.
    pub is_logged: Option<bool>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Scalar {
    Text(String),
    Int(i64),
    Real(f64),
    Bool(bool),
    Texts(Vec<String>),
}

pub type Facts = Vec<(String, Scalar)>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Note {
    pub at: Nanos,
    pub name: String,
    pub facts: Facts,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Model {
    pub prompt_id: String,
    pub name: Option<String>,
    pub role: Option<String>,
    /// Whether the call is side work. `None` where the release does not say.
    pub helper: Option<bool>,
    pub provider: Option<String>,
    /// Sampling settings and the server, under their conventional names.
    pub settings: Facts,
}

#[derive(Clone, Debug, Default)]
pub struct Request {
    pub model: Model,
    pub input: Input,
    /// The prompt and its length, if the last message is one.
    pub prompt: Option<(Option<String>, u64)>,
    pub tool_results: Vec<ToolResult>,
    pub directory: Option<String>,
    pub has_text: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Input {
    pub last_message: Option<String>,
    pub messages: Option<String>,
}

#[derive(Clone, Debug)]
pub struct ToolResult {
    pub tool: String,
    pub text: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Response {
    pub model: Model,
    pub duration: Option<Nanos>,
    pub answer: Answer,
    pub sequel: Sequel,
    pub asks: Vec<Ask>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Answer {
    pub id: Option<String>,
    pub model: Option<String>,
    pub status: Option<i64>,
    pub finish_reasons: Vec<String>,
    pub text: Option<String>,
    pub messages: Option<String>,
    pub usage: Option<Usage>,
    pub cost: Option<f64>,
}

/// What a model call means for the work after it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub enum Sequel {
    Final,
    /// It asked for tools, or was empty and will be tried again.
    Continues,
    /// Its text is not logged.
    #[default]
    Hidden,
    Failed {
        failure: Failure,
        retryable: bool,
    },
    Cancelled,
    Unanswered,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    pub kind: String,
    pub message: Option<String>,
}

/// Token counts as Gemini gives them: `input` includes `cached`, and no other count includes another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    pub input: u64,
    pub output: u64,
    pub cached: u64,
    pub thoughts: u64,
    pub tool: u64,
    pub total: u64,
}

impl Usage {
    pub fn all_input(&self) -> u64 {
        self.input.saturating_add(self.tool)
    }

    pub fn all_output(&self) -> u64 {
        self.output.saturating_add(self.thoughts)
    }
}

/// A tool and its arguments, as a model asked for it or as it ran.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Ask {
    pub name: String,
    pub call_id: Option<String>,
    pub arguments: Option<String>,
    /// The argument that tells most, such as the command or the file.
    pub detail: Option<String>,
    /// Tells apart two calls of one tool, whatever text is kept.
    pub digest: u64,
    pub delegates: bool,
    /// `arguments` is more than a preview.
    pub is_whole: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ToolRun {
    pub ask: Ask,
    pub duration: Nanos,
    /// Start and end, in the rare case that they are logged.
    pub exact: Option<(Nanos, Nanos)>,
    pub failure: Option<Failure>,
    pub decision: Option<String>,
    pub refused: bool,
    pub mcp_server: Option<String>,
    pub lines: Option<(u64, u64)>,
    pub agent_id: Option<String>,
    /// Its batch holds an identical record: either a repeat, or the same call made twice.
    #[serde(skip)]
    pub twin: bool,
    /// A person at the CLI's own prompt started its turn, not a script or an editor.
    #[serde(skip)]
    pub in_terminal: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AgentEnd {
    pub reason: Option<String>,
    pub reached_goal: bool,
    pub duration: Nanos,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HookRun {
    pub event: String,
    pub duration: Nanos,
    pub failure: Option<Failure>,
    pub facts: Facts,
    pub directory: Option<String>,
}

impl Kind {
    /// Orders events of the same millisecond as they must have happened.
    pub fn rank(&self) -> u8 {
        match self {
            Self::Started(..) => 0,
            Self::Prompt(_) => 1,
            Self::Response(..) => 2,
            Self::AgentStart { .. } => 3,
            Self::ToolNote { .. } => 4,
            Self::AgentEnd { .. } => 5,
            Self::Tool(..) => 6,
            Self::Hook(..) | Self::Note(..) | Self::Heartbeat => 7,
            Self::Request(..) => 8,
        }
    }

    pub fn cue(&self) -> Option<Cue> {
        match self {
            Self::Hook(_, _, cue) | Self::Note(_, _, cue) => *cue,
            _ => None,
        }
    }
}
