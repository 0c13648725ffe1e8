//! `response_text`: the chunks of an answer, which show whether the model asked for tools.

use serde::Deserialize;

use super::calls::Reply;
use super::family::messages::{First, Message, Part, parse};
use super::family::tool_request::ToolRequest;
use crate::privacy::{Content, TextPolicy, label};
use crate::trace::Response;

const MAX_TOOLS: usize = 256;

#[derive(Default)]
pub struct ResponseText {
    pub response: Response,
    pub answer: Option<String>,
    pub reply: Reply,
    pub tools: Vec<ToolRequest>,
    pub is_streamed: Option<bool>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Chunk {
    candidates: First<Candidate, 1>,
    response_id: Option<String>,
    model_version: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Candidate {
    content: Option<Message>,
    finish_reason: Option<String>,
}

impl ResponseText {
    pub fn read(text: &str, policy: &TextPolicy) -> Self {
        let read = match text.trim_start().bytes().next() {
            Some(b'[') => parse::<First<Chunk, 65_536>>(text).map(|chunks| Self::of(chunks.0, true, policy)),
            Some(b'{') => parse::<Chunk>(text).map(|chunk| Self::of(vec![chunk], false, policy)),
            Some(_) => Some(Self { reply: Reply::Final, answer: policy.body(text), ..Self::default() }),
            None => None,
        };
        read.unwrap_or_default()
    }

    fn of(chunks: Vec<Chunk>, is_streamed: bool, policy: &TextPolicy) -> Self {
        let (message, mut response) = join(chunks);
        let parts = &message.parts.0;
        let mut tools = Vec::new();
        for call in parts.iter().filter_map(|part| part.function_call.as_deref()).take(MAX_TOOLS) {
            let mut request = ToolRequest::new(&call.name, call.arguments(), policy);
            request.tool.call_id = call.id.as_deref().map(label);
            tools.push(request);
        }
        let speaks = parts.iter().filter_map(Part::spoken).any(|text| !text.trim().is_empty());
        let reply = if speaks && tools.is_empty() { Reply::Final } else { Reply::Continues };
        if policy.content == Content::Full {
            let mut messages = message.conventional();
            for message in &mut messages {
                message["finish_reason"] =
                    response.finish_reasons.first().map_or("stop", String::as_str).into();
            }
            response.messages = policy.json(&messages.into());
        }
        Self {
            response,
            answer: policy.body(&message.readable()),
            reply,
            tools,
            is_streamed: Some(is_streamed),
        }
    }
}

/// The chunks as one message, and what they say about the response.
fn join(chunks: Vec<Chunk>) -> (Message, Response) {
    let mut response = Response::default();
    let mut parts = Vec::new();
    for chunk in chunks {
        response.id = response.id.or(chunk.response_id.as_deref().map(label));
        response.model = response.model.or(chunk.model_version.as_deref().map(label));
        for candidate in chunk.candidates.0 {
            if let Some(reason) = candidate.finish_reason {
                response.finish_reasons = vec![label(&reason.to_lowercase())];
            }
            for part in candidate.content.unwrap_or_default().parts.0 {
                append(&mut parts, part);
            }
        }
    }
    (Message { role: "model".to_owned(), parts: First(parts) }, response)
}

/// Text runs on from one chunk to the next.
fn append(parts: &mut Vec<Part>, part: Part) {
    if let (Some(Part { text: Some(so_far), thought, .. }), Some(more)) = (parts.last_mut(), &part.text)
        && *thought == part.thought
    {
        so_far.push_str(more);
    } else {
        parts.push(part);
    }
}
