//! What text may leave the daemon or reach its disk.

mod allowlist;
mod excerpt;
mod secrets;

use std::borrow::Cow;
use std::sync::LazyLock;

use serde_json::{Map, Value};

use crate::otlp::rewrite::Filter;
use crate::text::cut;
pub use allowlist::Allowlist;
use secrets::MASK;
pub use secrets::Secrets;

pub const PREVIEW_CHARS: usize = 400;
/// The size of each text under [`Content::Full`].
pub const FULL_CHARS: usize = 32_768;
const LABEL_CHARS: usize = 200;
/// In JSON, strings of this size outlast the budget: they are the roles, types and names that give the shape.
const SHORT_STRING_CHARS: usize = 32;
/// So do the first members of an object.
const ALWAYS_KEPT_MEMBERS: usize = 4;
/// What each element or member of JSON costs beside its text.
const PUNCTUATION_CHARS: usize = 4;

/// How much text goes on spans and into the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Content {
    Preview,
    Full,
    None,
}

/// What becomes of the text in an agent's own logs, metrics and spans.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum ForwardContent {
    Keep,
    Redact,
    Strip,
}

/// The only way for a user's text to get into an event, and so onto a span or into the store.
pub struct TextPolicy {
    pub content: Content,
    pub secrets: Secrets,
}

/// For a session whose agent was told to hide its prompts.
pub static NO_TEXT: LazyLock<TextPolicy> =
    LazyLock::new(|| TextPolicy { content: Content::None, secrets: Secrets::new(false, Vec::new()) });

impl TextPolicy {
    /// A prompt, an answer or arguments: as much of its beginning and its end as the setting allows.
    pub fn body(&self, text: &str) -> Option<String> {
        self.mask_and_abridge(text, if self.content == Content::Full { FULL_CHARS } else { PREVIEW_CHARS })
    }

    /// Any other free text: never more than a preview.
    pub fn preview(&self, text: &str) -> Option<String> {
        self.mask_and_abridge(text, PREVIEW_CHARS)
    }

    /// Like [`Self::body`], but each string is masked and cut by itself, so that it stays JSON.
    pub fn json(&self, value: &Value) -> Option<String> {
        if self.content != Content::Full {
            return None;
        }
        let mut budget = FULL_CHARS;
        Some(self.fit(value, &mut budget).to_string())
    }

    /// A masked copy, cut to the `budget` of characters that is left.
    fn fit(&self, value: &Value, budget: &mut usize) -> Value {
        match value {
            Value::String(text) => {
                let kept = self.mask_and_cut(text, (*budget).max(SHORT_STRING_CHARS)).unwrap_or_default();
                *budget = budget.saturating_sub(kept.chars().count());
                kept.into()
            }
            Value::Array(elements) => self.fit_elements(elements, budget).into(),
            Value::Object(members) => self.fit_members(members, budget).into(),
            _ => value.clone(),
        }
    }

    fn fit_elements(&self, elements: &[Value], budget: &mut usize) -> Vec<Value> {
        let mut fitted = Vec::new();
        for element in elements {
            *budget = budget.saturating_sub(PUNCTUATION_CHARS);
            if *budget == 0 {
                break;
            }
            fitted.push(self.fit(element, budget));
        }
        fitted
    }

    fn fit_members(&self, members: &Map<String, Value>, budget: &mut usize) -> Map<String, Value> {
        let mut fitted = Map::new();
        for (index, (key, value)) in members.iter().enumerate() {
            let kept_key = self.mask_and_cut(key, LABEL_CHARS).unwrap_or_default();
            *budget = budget.saturating_sub(kept_key.len() + PUNCTUATION_CHARS);
            if *budget == 0 && index >= ALWAYS_KEPT_MEMBERS {
                break;
            }
            // In `{"name": "DB_PASSWORD", "value": "…"}` the name is the key.
            let name = members.get("name").or_else(|| members.get("key")).and_then(Value::as_str);
            let key = match name {
                Some(name) if key == "value" => name,
                _ => key,
            };
            let kept = if self.is_secret(key, value) { MASK.into() } else { self.fit(value, budget) };
            fitted.insert(kept_key, kept);
        }
        fitted
    }

    fn is_secret(&self, key: &str, value: &Value) -> bool {
        match value {
            Value::String(text) => self.secrets.is_secret_under(key.as_bytes(), text),
            Value::Number(number) => self.secrets.is_secret_under(key.as_bytes(), &number.to_string()),
            _ => false,
        }
    }

    fn mask_and_cut(&self, text: &str, chars: usize) -> Option<String> {
        if self.content == Content::None || text.is_empty() {
            return None;
        }
        Some(excerpt::beginning(&self.secrets, text, chars))
    }

    fn mask_and_abridge(&self, text: &str, chars: usize) -> Option<String> {
        if self.content == Content::None || text.is_empty() {
            return None;
        }
        Some(excerpt::both_ends(&self.secrets, text, chars))
    }
}

/// A name or an id, which is not content, at a bounded size.
pub fn label(text: &str) -> String {
    cut(text, LABEL_CHARS)
}

/// [`ForwardContent::Redact`].
impl Filter for Secrets {
    fn keeps_unknown(&self) -> bool {
        true
    }

    fn keeps_attribute(&self, _: &[u8]) -> bool {
        true
    }

    fn text<'t>(&self, key: Option<&[u8]>, text: &'t str) -> Option<Cow<'t, str>> {
        if key.is_some_and(|key| self.is_secret_under(key, text)) {
            return Some(MASK.into());
        }
        Some(self.mask(text))
    }
}
