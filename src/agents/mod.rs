//! The agents whose telemetry is read: one trait, one list, and a folder for each.
//!
//! All that is special to an agent is in its folder: its names, its guesses, and the lore of its
//! releases. Nothing outside this module names one. `docs/architecture.md` says how to add another.

mod chats;
mod claude_code;
mod codex;
mod entry;
mod gemini;
mod native_span;
mod notice;
mod process;
mod qwen_code;
mod record;
pub mod settings;
#[cfg(test)]
mod toy;
mod tracker;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::config::{Settings, suggestion};
use crate::otlp::attributes::{Attributes, RESOURCE_ATTRIBUTES};
use crate::otlp::{DecodeError, Request};
use crate::privacy::{Allowlist, TextPolicy};
use crate::time::UnixTime;
use crate::trace::{EndReason, Prices, Profile, Session, SpanId, Timing, Tree, names};
pub use chats::{ChatReader, SavedChats};
pub use entry::{Effect, Entry, Parent};
pub use gemini::format_1::tracker as from_format_1;
pub use native_span::{NativeId, NativeSpan};
pub use notice::Notice;
pub use process::{Process, RunId, host_name};
pub use record::Record;
use settings::AgentSettings;
pub use tracker::{Sender, Tracker};

pub static ALL: &[&dyn Agent] = &[
    &gemini::Gemini,
    &codex::Codex,
    &claude_code::ClaudeCode,
    &qwen_code::QwenCode,
    #[cfg(test)]
    &toy::Toy,
];

/// The agent that is meant where none is named.
pub static DEFAULT: &dyn Agent = &gemini::Gemini;

pub fn names() -> Vec<&'static str> {
    ALL.iter().map(|agent| agent.profile().name).collect()
}

pub fn named(name: &str) -> Option<&'static dyn Agent> {
    ALL.iter().copied().find(|agent| agent.profile().name == name)
}

/// The agent that a person means: by its name, or by its program's.
pub fn meant_by(word: &str) -> anyhow::Result<&'static dyn Agent> {
    let by_program = ALL.iter().copied().find(|agent| agent.program() == word);
    named(word).or(by_program).ok_or_else(|| unknown(word))
}

pub fn check_names(names: &[String]) -> anyhow::Result<()> {
    match names.iter().find(|name| named(name).is_none()) {
        Some(name) => Err(unknown(name)),
        None => Ok(()),
    }
}

fn unknown(word: &str) -> anyhow::Error {
    let names = names();
    let hint = suggestion(word, names.iter().copied());
    anyhow::anyhow!("there is no agent `{word}`; the agents are {}{hint}", names.join(", "))
}

pub fn is_on(agent: &dyn Agent, settings: &Settings) -> bool {
    settings.agents.iter().any(|name| name == agent.profile().name)
}

pub fn turned_on(settings: &Settings) -> impl Iterator<Item = &'static dyn Agent> {
    ALL.iter().copied().filter(|agent| is_on(*agent, settings))
}

pub fn is_default(agent: &dyn Agent) -> bool {
    agent.profile().name == DEFAULT.profile().name
}

/// The agent whose telemetry has this resource.
pub fn behind(resource: &[u8]) -> Option<&'static dyn Agent> {
    let attributes = Attributes::of(resource, RESOURCE_ATTRIBUTES);
    ALL.iter().copied().find(|agent| agent.recognises(&attributes))
}

pub trait Agent: Sync {
    fn profile(&self) -> &'static Profile;

    /// A reader for a new session, or one that goes on from what [`SavedState::save`] gave.
    fn reader(&self, saved: Option<&[u8]>) -> Option<Box<dyn Reader>>;

    /// The attributes that hold names, ids, counts and settings, and nothing that a person or a model wrote.
    fn harmless(&self) -> &'static Allowlist;

    fn recognises(&self, resource: &Attributes<'_>) -> bool {
        resource.text(names::SERVICE_NAME) == Some(self.profile().name)
    }

    /// The records of a batch that belong to a session, in the order in which they happened.
    fn entries<'a>(&self, records: Vec<Record<'a>>) -> Vec<Entry<'a>> {
        let entries = records.into_iter().filter_map(|record| Entry::new(record, &[names::SESSION_ID]));
        entry::in_order(entries.collect(), |_| 0)
    }

    /// The attributes in which its logs repeat the whole conversation, as a JSON list of messages.
    fn conversation_keys(&self) -> &'static [&'static str] {
        &[]
    }

    /// The session of one of its own spans. `None` for a span that its reader has no use for.
    fn session_of<'a>(&self, _: &NativeSpan<'a>) -> Option<&'a str> {
        None
    }

    /// Its own settings, if `setup` can edit them.
    fn settings(&self) -> Option<&'static dyn AgentSettings> {
        None
    }

    /// The command that starts it, which the command line of its process holds.
    fn program(&self) -> &'static str {
        self.profile().name
    }

    /// What one of its hooks reports. `None` for a hook that ends nothing, or that names no session.
    fn read_hook(&self, _input: &[u8], _: &TextPolicy, _now: UnixTime) -> serde_json::Result<Option<Notice>> {
        Ok(None)
    }

    /// A log request that passes a hook's report on to the collector.
    fn announce(&self, _: &Notice, _: &Session, _resource: &[u8]) -> Option<Vec<u8>> {
        None
    }

    /// A reader for one file in which it keeps its telemetry.
    fn saved_telemetry(&self) -> Option<Box<dyn SavedTelemetry>> {
        None
    }

    /// The chats that it saves, if `import` can read them.
    fn saved_chats(&self) -> Option<&'static dyn SavedChats> {
        None
    }
}

/// Follows one session, and reports what happens in it.
pub trait Reader: SavedState + Send {
    /// Takes in a record that has not been seen before. Returns the span that it belongs to.
    fn read(&mut self, entry: &Entry<'_>, session: &mut Session, context: &Context<'_>) -> SpanId;

    /// Takes in one of the agent's own spans. It can come before any record of its session, or twice.
    fn read_native_span(&mut self, _: &NativeSpan<'_>, _: &mut Session) {}

    /// Takes over the native spans that another reader has saved, whose id turns out to be this session's.
    fn absorb(&mut self, _saved: &[u8]) {}

    /// How a record stands to the open turn, which tells a step of the clock from a late record.
    fn timing(&self, entry: &Entry<'_>, session: &Session) -> Timing {
        if entry.effect == Effect::Starts {
            Timing::NewWork
        } else if session.has_unfinished_turn() {
            Timing::SameTurn(entry.record.duration().unwrap_or_default())
        } else {
            Timing::Unrelated
        }
    }

    /// A timer or the session's end has ended a turn. This is the last chance to settle what was in doubt.
    fn end_turn(&mut self, tree: &mut Tree, turn: SpanId, reason: EndReason) {
        tree.send_turn(turn, reason);
    }

    /// The same for the whole trace, whose turns have been sent. Its span ids are of no use after this.
    fn end_trace(&mut self, tree: &mut Tree);
}

/// A reader's state is stored with its session, so its types are part of the store's format: add a
/// field last, with `#[serde(default)]`, and rename no variant. It holds ids and times, and no text.
pub trait SavedState {
    fn save(&self) -> Result<Vec<u8>, rmp_serde::encode::Error>;
}

impl<T: Serialize> SavedState for T {
    fn save(&self) -> Result<Vec<u8>, rmp_serde::encode::Error> {
        rmp_serde::to_vec(self)
    }
}

/// [`Agent::reader`], for a reader of this type.
fn restore<R: Reader + Default + DeserializeOwned + 'static>(
    saved: Option<&[u8]>,
) -> Option<Box<dyn Reader>> {
    let reader: R = match saved {
        Some(saved) => rmp_serde::from_slice(saved).ok()?,
        None => R::default(),
    };
    Some(Box::new(reader))
}

/// What a reader needs of the user's settings.
pub struct Context<'a> {
    pub policy: &'a TextPolicy,
    pub prices: &'a Prices,
    pub trace_per_turn: bool,
    pub joins_traceparent: bool,
}

pub trait SavedTelemetry {
    /// One top-level JSON object of the file, as protobuf. `None` if it is not this agent's.
    fn read(&mut self, object: &[u8]) -> Result<Option<SavedRecord>, DecodeError>;
}

pub enum SavedRecord {
    /// A log record apart from its resource and scope, so that it can be batched with its neighbours.
    Log {
        resource: Vec<u8>,
        scope: Vec<u8>,
        record: Vec<u8>,
        adds_to_earlier: bool,
    },
    Other(Request),
}
