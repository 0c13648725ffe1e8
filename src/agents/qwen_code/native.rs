//! The CLI's own spans. They make no tree here, but know the true times of calls and tools, and when a turn ends.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::log::Key;
use crate::agents::{NativeId, NativeSpan};
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::names;

const MAX_KEPT: usize = 512;
/// How far the times of a native span can be from those of the records about the same work.
pub const SLACK: Duration = Duration::from_secs(1);

/// Those that have come, until they are used.
#[derive(Default, Serialize, Deserialize)]
pub struct Natives(Vec<Native>);

#[derive(Serialize, Deserialize)]
pub struct Native {
    pub id: NativeId,
    pub start: UnixTime,
    pub end: UnixTime,
    pub work: Work,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub enum Work {
    /// The main agent's work on one prompt.
    Interaction {
        prompt: Key,
        is_cancelled: bool,
    },
    Call {
        has_succeeded: bool,
        finish_reason: Option<String>,
        cache_write: u64,
    },
    /// One HTTP request of a call. The client makes several if it retries.
    Post {
        call: NativeId,
        status: Option<i64>,
    },
    /// One step of the tool call with this id.
    Tool(Key, ToolStep),
    Subagent {
        id: Key,
        status: Option<String>,
    },
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum ToolStep {
    Whole,
    Approval,
    Execution,
}

pub fn session_of<'a>(span: &NativeSpan<'a>) -> Option<&'a str> {
    Work::of(span)?;
    span.attributes.text(names::SESSION_ID)
}

impl Work {
    fn of(span: &NativeSpan<'_>) -> Option<Self> {
        let text = |key: &str| span.attributes.text(key);
        let tool = |step: ToolStep| Some(Self::Tool(Key::of(text("tool.call_id")?), step));
        match span.name {
            "qwen-code.interaction" => Some(Self::Interaction {
                prompt: Key::of(text("qwen-code.prompt_id")?),
                is_cancelled: text("qwen-code.turn_status") == Some("cancelled"),
            }),
            "qwen-code.llm_request" => Some(Self::Call {
                has_succeeded: span.attributes.flag("success") == Some(true),
                cache_write: span
                    .attributes
                    .number("gen_ai.usage.cache_creation.input_tokens")
                    .unwrap_or_default() as u64,
                finish_reason: text("finish_reason").map(|reason| label(&reason.to_lowercase())),
            }),
            "POST" => Some(Self::Post {
                call: span.parent?,
                status: span.attributes.number("http.response.status_code").map(|status| status as i64),
            }),
            "qwen-code.tool" => tool(ToolStep::Whole),
            "qwen-code.tool.execution" => tool(ToolStep::Execution),
            "qwen-code.tool.blocked_on_user" if text("source") != Some("hook") => tool(ToolStep::Approval),
            "qwen-code.subagent" => Some(Self::Subagent {
                id: Key::of(text("qwen-code.subagent.id")?),
                status: text("qwen-code.subagent.status").map(label),
            }),
            _ => None,
        }
    }
}

impl Native {
    /// Whether it shares time with work that was logged as lasting from `start` to `end`.
    pub fn overlaps(&self, start: UnixTime, end: UnixTime) -> bool {
        start <= self.end + SLACK && self.start <= end + SLACK
    }
}

impl Natives {
    pub fn add(&mut self, span: &NativeSpan<'_>) {
        let Some(work) = Work::of(span).filter(|_| self.get(span.id).is_none()) else { return };
        if self.0.len() >= MAX_KEPT {
            self.0.remove(0);
        }
        self.0.push(Native { id: span.id, start: span.start, end: span.end, work });
    }

    pub fn get(&self, id: NativeId) -> Option<&Native> {
        self.0.iter().find(|native| native.id == id)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Native> {
        self.0.iter()
    }

    pub fn take(&mut self, id: NativeId) -> Option<Native> {
        let place = self.0.iter().position(|native| native.id == id)?;
        Some(self.0.remove(place))
    }

    /// The HTTP requests of a call, the earliest first.
    pub fn take_posts(&mut self, id: NativeId) -> Vec<Native> {
        let is_its_post = |native: &mut Native| matches!(native.work, Work::Post { call, .. } if call == id);
        let mut posts: Vec<Native> = self.0.extract_if(.., is_its_post).collect();
        posts.sort_by_key(|post| post.start);
        posts
    }

    /// A step of a tool that was logged with these times. Some providers use a call id again, so the nearest counts.
    pub fn tool_step(&self, call: Key, step: ToolStep, start: UnixTime, end: UnixTime) -> Option<NativeId> {
        let work = Work::Tool(call, step);
        let steps = self.0.iter().filter(|native| native.work == work && native.overlaps(start, end));
        steps.min_by_key(|native| native.end.distance(end)).map(|native| native.id)
    }

    pub fn forget_before(&mut self, time: UnixTime) {
        self.0.retain(|native| native.end >= time);
    }
}
