//! The JSON inside `request_text`, `response_text` and `function_args`.
//!
//! `request_text` repeats the whole conversation, so it is read from its end and no further than
//! needed.

use std::fmt;
use std::marker::PhantomData;

use memchr::memmem;
use serde::de::{DeserializeOwned, IgnoredAny, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::otlp::mend_json;
use crate::privacy::{Content, FULL_CHARS, TextPolicy, label};
use crate::session::event::*;
use crate::session::work::derive;
use crate::text::cut;

/// The CLI's own preamble, which shares the first message with the prompt.
const CONTEXT_MARK: &str = "<session_context>";
const DIRECTORY_MARKS: [&str; 2] =
    [r"Workspace Directories:**\n  - ", "currently working in the directory: "];
const DETAIL_ARGUMENTS: &[&str] = &[
    "command",
    "path",
    "dir_path",
    "file_path",
    "absolute_path",
    "url",
    "query",
    "pattern",
    "agent_name",
    "prompt",
];
/// Larger JSON is treated as plain text, since a tree of it takes many times its size.
const MAX_TREE_BYTES: usize = 256 << 10;

pub fn parse<T: DeserializeOwned>(json: impl AsRef<[u8]>) -> Option<T> {
    let json = json.as_ref();
    let mended = || memmem::find(json, br"\ud").and_then(|_| serde_json::from_str(&mend_json(json)).ok());
    serde_json::from_slice(json).ok().or_else(mended)
}

/// The first `N` elements of a list.
struct First<T, const N: usize>(Vec<T>);

impl<T, const N: usize> Default for First<T, N> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: Deserialize<'de>, const N: usize> Deserialize<'de> for First<T, N> {
    fn deserialize<D: Deserializer<'de>>(parser: D) -> Result<Self, D::Error> {
        struct Elements<T, const N: usize>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>, const N: usize> Visitor<'de> for Elements<T, N> {
            type Value = First<T, N>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a list")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<Self::Value, A::Error> {
                let mut list = Vec::with_capacity(1);
                while list.len() < N {
                    let Some(element) = seq.next_element()? else { return Ok(First(list)) };
                    list.push(element);
                }
                IgnoredAny.visit_seq(seq).map(|_| First(list))
            }
        }
        parser.deserialize_seq(Elements(PhantomData))
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Message {
    role: String,
    parts: First<Part, 256>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Part {
    text: Option<String>,
    thought: Option<bool>,
    function_call: Option<Box<Function>>,
    function_response: Option<Box<Function>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Function {
    id: Option<String>,
    name: String,
    args: Option<Box<RawValue>>,
    response: Option<Box<RawValue>>,
}

#[derive(Deserialize)]
struct Returned {
    #[serde(alias = "error")]
    output: String,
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

impl Function {
    fn arguments(&self) -> Option<&str> {
        self.args.as_deref().map(RawValue::get)
    }

    fn result(&self) -> String {
        let raw = self.response.as_deref().map(RawValue::get).unwrap_or_default();
        parse::<Returned>(raw).map_or_else(|| raw.to_owned(), |returned| returned.output)
    }
}

impl Part {
    fn spoken(&self) -> Option<&str> {
        self.text.as_deref().filter(|text| self.thought != Some(true) && !text.starts_with(CONTEXT_MARK))
    }

    fn readable(&self) -> Option<String> {
        let call = self
            .function_call
            .as_ref()
            .map(|call| format!("{}({})", call.name, call.arguments().unwrap_or_default()));
        let result =
            || self.function_response.as_ref().map(|result| format!("{}: {}", result.name, result.result()));
        call.or_else(result).or_else(|| self.spoken().map(str::to_owned))
    }

    /// In the shape of the OpenTelemetry GenAI conventions.
    fn conventional(&self) -> Option<Value> {
        if let Some(call) = &self.function_call {
            let arguments = call.arguments().map(|json| tree(json).unwrap_or_else(|| json.into()));
            return Some(
                json!({"type": "tool_call", "id": call.id, "name": call.name, "arguments": arguments}),
            );
        }
        if let Some(result) = &self.function_response {
            return Some(json!({"type": "tool_call_response", "id": result.id, "response": result.result()}));
        }
        let kind = if self.thought == Some(true) { "reasoning" } else { "text" };
        Some(json!({"type": kind, "content": self.text.as_ref()?}))
    }
}

impl Message {
    fn has_results(&self) -> bool {
        self.parts.0.iter().any(|part| part.function_response.is_some())
    }

    fn readable(&self) -> String {
        self.parts
            .0
            .iter()
            .filter_map(Part::readable)
            .reduce(|all, next| all + "\n" + &next)
            .unwrap_or_default()
    }

    /// Each tool result is a message of its own, as Phoenix shows only one of a message.
    fn conventional(&self) -> Vec<Value> {
        let parts = self.parts.0.iter().filter_map(Part::conventional);
        if self.has_results() {
            return parts.map(|part| json!({"role": "tool", "parts": [part]})).collect();
        }
        let role = if self.role == "model" { "assistant" } else { "user" };
        vec![json!({"role": role, "parts": parts.collect::<Value>()})]
    }
}

fn tree(json: &str) -> Option<Value> {
    (json.len() <= MAX_TREE_BYTES).then(|| parse(json)).flatten()
}

/// Takes the last message off the elements of a JSON list.
///
/// Inside a string every quote is escaped, so `,{"` begins an object. Only the one that begins
/// the last element parses right up to the end.
fn pop_message(elements: &mut &[u8]) -> Option<Message> {
    let is_likely = |&comma: &usize| {
        [&br#",{"role""#[..], br#",{"parts""#].iter().any(|start| elements[comma..].starts_with(start))
    };
    let starts = memmem::rfind_iter(elements, br#",{""#).filter(is_likely).take(8).map(|comma| comma + 1);
    let last_by_parsing = std::iter::once_with(|| {
        let (mut start, mut rest) = (0, *elements);
        loop {
            let mut stream = serde_json::Deserializer::from_slice(rest).into_iter::<IgnoredAny>();
            let next = stream
                .next()
                .and_then(|_| rest.get(stream.byte_offset()..)?.trim_ascii_start().strip_prefix(b","));
            let Some(next) = next else { break start };
            (start, rest) = (elements.len() - next.len(), next);
        }
    });
    let (start, message) =
        starts.chain(last_by_parsing).find_map(|start| Some((start, parse(&elements[start..])?)))?;
    *elements = &elements[..start.saturating_sub(1)];
    Some(message)
}

pub fn read_request(text: &[u8], policy: &TextPolicy) -> Request {
    let Some(mut elements) = text.trim_ascii().strip_prefix(b"[").and_then(|rest| rest.strip_suffix(b"]"))
    else {
        let is_plain = !matches!(text.first(), Some(b'[' | b'{'));
        let last_message = str::from_utf8(text).ok().filter(|_| is_plain).and_then(|text| policy.body(text));
        return Request { input: Input { last_message, messages: None }, ..Request::default() };
    };
    let Some(last) = pop_message(&mut elements) else { return Request::default() };
    let prompt = last.parts.0.iter().find_map(Part::spoken).filter(|_| !last.has_results());
    let mut request = Request {
        prompt: prompt.map(|prompt| (policy.body(prompt), prompt.chars().count() as u64)),
        input: Input { last_message: policy.body(&last.readable()), messages: None },
        directory: directory(text).and_then(|directory| policy.preview(&directory)),
        ..Request::default()
    };
    if policy.content == Content::Full {
        let results = last.parts.0.iter().filter_map(|part| part.function_response.as_ref());
        let result =
            |result: &Function| ToolResult { tool: label(&result.name), text: policy.body(&result.result()) };
        request.tool_results = results.map(|found| result(found)).collect();
        let mut messages = vec![last.conventional()];
        while let Some(earlier) =
            pop_message(&mut elements).filter(|_| text.len() - elements.len() < FULL_CHARS * 3 / 4)
        {
            messages.push(earlier.conventional());
        }
        request.input.messages = policy.json(&messages.into_iter().rev().flatten().collect());
    }
    request
}

fn directory(request: &[u8]) -> Option<String> {
    let preamble = request.get(..4096).unwrap_or(request);
    let start = DIRECTORY_MARKS
        .iter()
        .find_map(|mark| Some(memmem::find(preamble, mark.as_bytes())? + mark.len()))?;
    let line = String::from_utf8_lossy(&preamble[start..]).replace(r"\\", r"\u005c");
    parse(format!("\"{}\"", line.split_once(r"\n")?.0))
}

/// What the text of a response tells, and whether it was streamed.
pub fn read_response(text: &str, policy: &TextPolicy) -> (Response, Option<bool>) {
    let mut response = Response::default();
    let (chunks, streamed) = match text.trim_start().bytes().next() {
        Some(b'[') => (parse::<First<Chunk, 65_536>>(text).map(|chunks| chunks.0), true),
        Some(b'{') => (parse::<Chunk>(text).map(|chunk| vec![chunk]), false),
        Some(_) => {
            (response.sequel, response.answer.text) = (Sequel::Final, policy.body(text));
            return (response, None);
        }
        None => (None, false),
    };
    let Some(chunks) = chunks else { return (response, None) };
    let (answer, mut parts) = (&mut response.answer, Vec::<Part>::new());
    for Chunk { candidates, response_id, model_version } in chunks {
        answer.id = answer.id.take().or(response_id.as_deref().map(label));
        answer.model = answer.model.take().or(model_version.as_deref().map(label));
        for Candidate { content, finish_reason } in candidates.0 {
            if let Some(reason) = finish_reason {
                answer.finish_reasons = vec![label(&reason.to_lowercase())];
            }
            for part in content.unwrap_or_default().parts.0 {
                match (parts.last_mut(), &part.text) {
                    (Some(Part { text: Some(so_far), thought, .. }), Some(more))
                        if *thought == part.thought =>
                    {
                        *so_far += more
                    }
                    _ => parts.push(part),
                }
            }
        }
    }
    let ask = |call: &Function| Ask {
        call_id: call.id.as_deref().map(label),
        ..tool_ask(&call.name, call.arguments(), policy)
    };
    response.asks =
        parts.iter().filter_map(|part| part.function_call.as_deref()).take(256).map(ask).collect();
    let speaks = parts.iter().filter_map(Part::spoken).any(|text| !text.trim().is_empty());
    response.sequel = if speaks && response.asks.is_empty() { Sequel::Final } else { Sequel::Continues };
    let message = Message { role: "model".to_owned(), parts: First(parts) };
    answer.text = policy.body(&message.readable());
    if policy.content == Content::Full {
        let (mut messages, reason) =
            (message.conventional(), answer.finish_reasons.first().map_or("stop", String::as_str));
        messages.iter_mut().for_each(|message| message["finish_reason"] = reason.into());
        answer.messages = policy.json(&messages.into());
    }
    (response, Some(streamed))
}

pub fn tool_ask(name: &str, arguments: Option<&str>, policy: &TextPolicy) -> Ask {
    let tree = arguments.and_then(tree);
    let compact = tree.as_ref().map(Value::to_string);
    let arguments = compact.as_deref().or(arguments).unwrap_or_default();
    let telling =
        tree.as_ref().and_then(|tree| DETAIL_ARGUMENTS.iter().find_map(|key| tree.get(key)?.as_str()));
    Ask {
        name: label(name),
        call_id: None,
        arguments: tree.as_ref().and_then(|tree| policy.json(tree)).or_else(|| policy.body(arguments)),
        detail: policy.preview(telling.unwrap_or(arguments)).map(|detail| cut(&detail, 80)),
        digest: derive(0, arguments),
        delegates: matches!(name, "invoke_agent" | "delegate_to_agent"),
        is_whole: policy.content == Content::Full,
    }
}
