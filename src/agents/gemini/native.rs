//! The CLI's own spans. They make no tree, but know when a tool really ran, what ran inside it, and
//! when an answer was cancelled.

use serde::{Deserialize, Serialize};

use crate::agents::{NativeId, NativeSpan};
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::names;

const MAX_KEPT: usize = 512;

/// Those that have come, until the logs are past them.
#[derive(Default, Serialize, Deserialize)]
pub struct Natives(Vec<Native>);

#[derive(Serialize, Deserialize)]
pub struct Native {
    pub id: NativeId,
    pub parent: Option<NativeId>,
    pub start: UnixTime,
    pub end: UnixTime,
    pub work: Work,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub enum Work {
    Call,
    AbortedCall,
    /// The execution of a tool, without any wait.
    Tool {
        name: String,
        call_id: String,
    },
    /// All the tools that one call asked for. It ends after them.
    Batch,
    Subagent,
}

pub fn session_of<'a>(span: &NativeSpan<'a>) -> Option<&'a str> {
    Work::of(span)?;
    [names::GEN_AI_CONVERSATION_ID, names::SESSION_ID].iter().find_map(|key| span.attributes.text(key))
}

pub fn means_aborted(error: &str) -> bool {
    error.contains("AbortError") || error.contains("aborted")
}

impl Work {
    fn of(span: &NativeSpan<'_>) -> Option<Self> {
        Some(match span.name {
            "llm_call" if means_aborted(span.status_message) => Self::AbortedCall,
            "llm_call" => Self::Call,
            "tool_call" => Self::Tool {
                name: label(span.attributes.text(names::GEN_AI_TOOL_NAME)?),
                call_id: label(span.attributes.text("gen_ai.tool.call_id").unwrap_or_default()),
            },
            "schedule_tool_calls" => Self::Batch,
            "agent_call" => Self::Subagent,
            _ => return None,
        })
    }
}

impl Natives {
    pub fn add(&mut self, span: &NativeSpan<'_>) {
        let Some(work) = Work::of(span) else { return };
        self.keep(Native { id: span.id, parent: span.parent, start: span.start, end: span.end, work });
    }

    pub fn absorb(&mut self, other: Self) {
        other.0.into_iter().for_each(|native| self.keep(native));
    }

    fn keep(&mut self, native: Native) {
        if self.get(native.id).is_some() {
            return;
        }
        if self.0.len() >= MAX_KEPT {
            self.0.remove(0);
        }
        self.0.push(native);
    }

    pub fn get(&self, id: NativeId) -> Option<&Native> {
        self.0.iter().find(|native| native.id == id)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Native> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn remove(&mut self, id: NativeId) {
        self.0.retain(|native| native.id != id);
    }

    pub fn forget_before(&mut self, time: UnixTime) {
        self.0.retain(|native| native.end >= time);
    }
}
