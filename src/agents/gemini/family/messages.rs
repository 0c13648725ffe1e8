//! The messages of the Gemini API, as `request_text` and `response_text` hold them.

use std::fmt;
use std::marker::PhantomData;

use memchr::memmem;
use serde::de::{DeserializeOwned, IgnoredAny, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::otlp::mend_json;

/// The CLI's own notes, which share a message with the prompt.
const CONTEXT_MARKS: [&str; 2] = ["<session_context>", "<system-reminder>"];
/// Larger JSON is treated as plain text, since a tree of it takes many times its size.
const MAX_TREE_BYTES: usize = 256 << 10;

/// JavaScript can cut a text in the middle of a character, which is mended here.
pub fn parse<T: DeserializeOwned>(json: impl AsRef<[u8]>) -> Option<T> {
    let json = json.as_ref();
    match serde_json::from_slice(json) {
        Ok(value) => Some(value),
        Err(_) if memmem::find(json, br"\ud").is_some() => serde_json::from_str(&mend_json(json)).ok(),
        Err(_) => None,
    }
}

pub fn parse_tree(json: &str) -> Option<Value> {
    if json.len() <= MAX_TREE_BYTES { parse(json) } else { None }
}

/// The first `N` elements of a list.
pub struct First<T, const N: usize>(pub Vec<T>);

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
pub struct Message {
    pub role: String,
    pub parts: First<Part, 256>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Part {
    pub text: Option<String>,
    pub thought: Option<bool>,
    pub function_call: Option<Box<Function>>,
    pub function_response: Option<Box<Function>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Function {
    pub id: Option<String>,
    pub name: String,
    args: Option<Box<RawValue>>,
    response: Option<Box<RawValue>>,
}

#[derive(Deserialize)]
struct FunctionOutput {
    #[serde(alias = "error")]
    output: String,
}

impl Function {
    pub fn arguments(&self) -> Option<&str> {
        self.args.as_deref().map(RawValue::get)
    }

    pub fn result(&self) -> String {
        let raw = self.response.as_deref().map(RawValue::get).unwrap_or_default();
        parse::<FunctionOutput>(raw).map_or_else(|| raw.to_owned(), |parsed| parsed.output)
    }
}

impl Part {
    /// Text that a person or the model said to the other.
    pub fn spoken(&self) -> Option<&str> {
        let is_context = |text: &str| CONTEXT_MARKS.iter().any(|mark| text.starts_with(mark));
        self.text.as_deref().filter(|text| self.thought != Some(true) && !is_context(text))
    }

    fn readable(&self) -> Option<String> {
        if let Some(call) = &self.function_call {
            return Some(format!("{}({})", call.name, call.arguments().unwrap_or_default()));
        }
        if let Some(response) = &self.function_response {
            return Some(format!("{}: {}", response.name, response.result()));
        }
        self.spoken().map(str::to_owned)
    }

    /// In the shape of the OpenTelemetry GenAI conventions.
    fn conventional(&self) -> Option<Value> {
        if let Some(call) = &self.function_call {
            let arguments = call.arguments().map(|json| parse_tree(json).unwrap_or_else(|| json.into()));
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
    pub fn results(&self) -> impl Iterator<Item = &Function> {
        self.parts.0.iter().filter_map(|part| part.function_response.as_deref())
    }

    pub fn has_results(&self) -> bool {
        self.results().next().is_some()
    }

    pub fn readable(&self) -> String {
        let parts = self.parts.0.iter().filter_map(Part::readable);
        parts.reduce(|all, next| all + "\n" + &next).unwrap_or_default()
    }

    /// Each tool result is a message of its own, as Phoenix shows only one of a message.
    pub fn conventional(&self) -> Vec<Value> {
        let parts = self.parts.0.iter().filter_map(Part::conventional);
        if self.has_results() {
            return parts.map(|part| json!({"role": "tool", "parts": [part]})).collect();
        }
        let role = if self.role == "model" { "assistant" } else { "user" };
        vec![json!({"role": role, "parts": parts.collect::<Value>()})]
    }
}
