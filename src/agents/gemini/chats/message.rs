//! One message of a chat, with no more text than a span will hold.

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::tool_call::{SavedToolCall, ToolCall};
use crate::agents::gemini::family::messages::{First, Part, parse};
use crate::agents::gemini::family::request_text::FILES_MARK;
use crate::privacy::{TextPolicy, label};
use crate::time::UnixTime;
use crate::trace::Usage;

const SUMMARY_MARK: &str = "<state_snapshot>";
/// What the CLI and its hooks say in the user's name.
const NOTE_MARKS: [&str; 2] = ["<hook_context>", "System: "];
const CANCELLED: &str = "Request cancelled.";
/// Far above any real count, and low enough that sums do not overflow.
const MAX_COUNT: u64 = 1_000_000_000_000_000;

pub struct Message {
    pub id: String,
    pub at: UnixTime,
    pub body: Body,
}

pub enum Body {
    Prompt(Prompt),
    Reply(Reply),
    /// The CLI wrote it in the model's name.
    MadeUpReply,
    /// The summary that replaces the history.
    Compression,
    Error(Option<String>),
    Cancelled,
    /// Tool results, context and notices.
    Other,
}

pub struct Prompt {
    pub text: Option<String>,
    pub length: u64,
    /// It may be for the CLI, and not for the model.
    pub is_command: bool,
}

pub struct Reply {
    pub model: Option<String>,
    pub usage: Option<Usage>,
    pub text: Option<String>,
    pub last_thought_at: Option<UnixTime>,
    pub tools: Vec<ToolCall>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Saved<'a> {
    id: String,
    timestamp: Timestamp,
    r#type: Author,
    #[serde(borrow)]
    content: Option<&'a RawValue>,
    #[serde(borrow)]
    display_content: Option<&'a RawValue>,
    model: Option<String>,
    tokens: Option<Tokens>,
    thoughts: Option<Vec<Thought>>,
    #[serde(borrow)]
    tool_calls: Option<Vec<SavedToolCall<'a>>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Author {
    User,
    Gemini,
    Info,
    Warning,
    Error,
}

#[derive(Deserialize)]
struct Thought {
    timestamp: Option<Timestamp>,
}

#[derive(Deserialize)]
struct Tokens {
    input: Option<u64>,
    output: Option<u64>,
    cached: Option<u64>,
    thoughts: Option<u64>,
    tool: Option<u64>,
    total: Option<u64>,
}

impl Message {
    pub fn read(json: &str, policy: &TextPolicy) -> serde_json::Result<Self> {
        let saved: Saved<'_> = serde_json::from_str(json)?;
        let (id, at) = (label(&saved.id), saved.timestamp.into());
        let body = match saved.r#type {
            Author::User => saved.users_body(policy),
            Author::Gemini => saved.models_body(policy),
            Author::Error => Body::Error(policy.preview(&saved.text())),
            Author::Info if saved.text() == CANCELLED => Body::Cancelled,
            Author::Info | Author::Warning => Body::Other,
        };
        Ok(Self { id, at, body })
    }

    pub fn tools(&self) -> &[ToolCall] {
        if let Body::Reply(reply) = &self.body { &reply.tools } else { &[] }
    }
}

impl Saved<'_> {
    fn text(&self) -> String {
        parts_of(self.content).iter().filter_map(Part::spoken).collect()
    }

    fn users_body(&self, policy: &TextPolicy) -> Body {
        let parts = parts_of(self.display_content.or(self.content));
        if parts.iter().any(|part| part.function_response.is_some()) {
            return Body::Other;
        }
        let is_own = |text: &&str| !NOTE_MARKS.iter().any(|mark| text.starts_with(mark));
        let all: String = parts.iter().filter_map(Part::spoken).filter(is_own).collect();
        let text = all.split(FILES_MARK).next().unwrap_or_default().trim();
        if text.contains(SUMMARY_MARK) {
            return Body::Compression;
        }
        // A prompt can be a picture alone.
        if text.is_empty() && parts.iter().any(|part| part.text.is_some()) {
            return Body::Other;
        }
        let is_command = text.starts_with(['/', '?']);
        Body::Prompt(Prompt { text: policy.body(text), length: text.chars().count() as u64, is_command })
    }

    fn models_body(self, policy: &TextPolicy) -> Body {
        let text = policy.body(&self.text());
        let tools = self.tool_calls.unwrap_or_default();
        if self.model.is_none() && self.tokens.is_none() && tools.is_empty() {
            return Body::MadeUpReply;
        }
        let thoughts = self.thoughts.unwrap_or_default();
        Body::Reply(Reply {
            model: self.model.as_deref().map(label),
            usage: self.tokens.and_then(Tokens::usage),
            text,
            last_thought_at: thoughts
                .iter()
                .filter_map(|thought| thought.timestamp)
                .max()
                .map(UnixTime::from),
            tools: tools.iter().map(|tool| ToolCall::of(tool, policy)).collect(),
        })
    }
}

impl Tokens {
    /// All zeros means unknown.
    fn usage(self) -> Option<Usage> {
        let counts = [self.input, self.output, self.cached, self.thoughts, self.tool, self.total];
        let [input, output, cache_read, reasoning, tool_prompt, total] =
            counts.map(|count| count.unwrap_or_default().min(MAX_COUNT));
        let input = input + tool_prompt;
        let output = output + reasoning;
        let total = if total == 0 { input + output } else { total };
        (total > 0).then_some(Usage {
            input,
            output,
            cache_read,
            cache_write: 0,
            reasoning,
            tool_prompt,
            total,
        })
    }
}

/// Content is a text, a part, or a list of either.
pub fn parts_of(content: Option<&RawValue>) -> Vec<Part> {
    let json = content.map(RawValue::get).unwrap_or_default();
    if !json.starts_with('[') {
        return part_of(json).into_iter().collect();
    }
    let list: First<Box<RawValue>, 256> = parse(json).unwrap_or_default();
    list.0.iter().filter_map(|part| part_of(part.get())).collect()
}

fn part_of(json: &str) -> Option<Part> {
    if json.starts_with('"') { Some(Part { text: parse(json), ..Part::default() }) } else { parse(json) }
}
