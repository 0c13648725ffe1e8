//! A `.truth.json` file: what the scripted model served, with marks for what telemetry can show of it.
//! The marks are model-labelled.

use serde::Deserialize;

#[derive(Deserialize)]
pub struct Ledger {
    pub turns: Vec<Turn>,
    pub calls: Vec<Call>,
    pub tools: Vec<Tool>,
    /// Tools start while the model still answers.
    #[serde(default)]
    pub streams_tools: bool,
    /// How far the agent's times may be from the model's.
    #[serde(default)]
    pub slack_ms: i64,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq, Hash)]
pub struct TurnKey {
    pub session: u32,
    /// `None` for a helper call outside any turn.
    pub turn: Option<i64>,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Ok,
    Error,
    Cancelled,
    /// The agent hung up on a call.
    Aborted,
    Unanswered,
}

#[derive(Debug, Deserialize)]
pub struct Turn {
    #[serde(flatten)]
    pub key: TurnKey,
    pub prompt: String,
    /// The part of the prompt that the turn must show, if not its beginning.
    pub shown: Option<String>,
    /// How the turn ends, if not as its last main call does.
    pub outcome: Option<Outcome>,
    /// Nothing shows that the turn is not over, so a continuation is right.
    #[serde(default)]
    pub may_continue: bool,
}

#[derive(Debug, Deserialize)]
pub struct Call {
    #[serde(flatten)]
    pub key: TurnKey,
    /// The subagent that made the call.
    pub agent: Option<String>,
    /// A helper's call.
    pub utility: bool,
    pub start_ms: i64,
    pub end_ms: i64,
    pub outcome: Outcome,
    /// The HTTP status of an error.
    pub status: Option<i64>,
    pub tokens: Option<Tokens>,
    /// It has no record of its own, so a span is optional.
    #[serde(default)]
    pub unlogged: bool,
    #[serde(default)]
    pub in_tool: bool,
    /// A native span gives the end of this aborted call.
    #[serde(default)]
    pub end_is_known: bool,
}

#[derive(Debug, Deserialize)]
pub struct Tokens {
    /// Differs in every call, and so names it.
    pub input: i64,
    pub output: i64,
    pub thoughts: i64,
    pub cached: i64,
    #[serde(default)]
    pub cache_write: i64,
}

#[derive(Debug, Deserialize)]
pub struct Tool {
    #[serde(flatten)]
    pub key: TurnKey,
    pub agent: Option<String>,
    pub name: String,
    /// The input tokens of the call that asked for it.
    pub requested_by: i64,
    /// `None` where the telemetry hides whether it failed.
    pub ok: Option<bool>,
    #[serde(default)]
    pub cancelled: bool,
    /// The least time from the request for it to its end.
    pub min_ms: i64,
    /// When it really ran, by its own clock readings.
    pub start_ms: Option<i64>,
    pub end_ms: Option<i64>,
    /// How long a person took before it ran.
    #[serde(default)]
    pub approval_ms: i64,
    /// The least that `tool.wait_ms` must be.
    #[serde(default)]
    pub wait_ms: i64,
    /// It has no record of its own, so a span is optional.
    #[serde(default)]
    pub unlogged: bool,
    /// The tool that it ran in.
    pub inside: Option<String>,
}

impl Ledger {
    pub fn calls_of(&self, turn: &Turn) -> impl Iterator<Item = &Call> {
        self.calls.iter().filter(|call| call.key == turn.key)
    }

    pub fn requester_of(&self, tool: &Tool) -> &Call {
        self.calls.iter().rfind(|call| call.input_tokens() == tool.requested_by).unwrap()
    }

    pub fn outcome_of(&self, turn: &Turn) -> Outcome {
        let last_main_call = self.calls_of(turn).filter(|call| call.agent.is_none() && !call.utility).last();
        turn.outcome.unwrap_or_else(|| last_main_call.unwrap().outcome)
    }
}

impl Call {
    pub fn input_tokens(&self) -> i64 {
        self.tokens.as_ref().map_or(0, |tokens| tokens.input)
    }

    pub fn logged_tokens(&self) -> i64 {
        match &self.tokens {
            Some(tokens) if !self.unlogged => tokens.input + tokens.output + tokens.thoughts,
            _ => 0,
        }
    }
}
