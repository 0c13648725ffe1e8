//! Finds credentials in text, by their shape and by the name of their key.
//!
//! - The work is linear. From each anchor, a bounded stretch is read to decide. Only a secret is
//!   read to its end, and the search goes on from there.
//! - No secret takes the quote that ends a string, or half of an escape. So JSON stays JSON, at
//!   any depth of JSON inside JSON strings.

mod assignments;
mod keys;
mod prefixes;
mod shapes;
mod syntax;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ops::Range;

use regex_lite::{Captures, Regex};

pub const MASK: &str = "[REDACTED]";

/// Where a secret lies in a text.
struct Found {
    range: Range<usize>,
    /// The quote to put around the mask, where it stands for a JSON number.
    quote: Range<usize>,
}

impl From<Range<usize>> for Found {
    fn from(range: Range<usize>) -> Self {
        Self { range, quote: 0..0 }
    }
}

pub struct Secrets {
    built_in: bool,
    added: Vec<Regex>,
}

impl Secrets {
    pub fn new(built_in: bool, added: Vec<Regex>) -> Self {
        Self { built_in, added }
    }

    pub fn mask<'t>(&self, text: &'t str) -> Cow<'t, str> {
        let mut masked = if self.built_in { mask_built_in(text) } else { text.into() };
        for regex in &self.added {
            if let Cow::Owned(changed) = regex.replace_all(&masked, replacement) {
                masked = changed.into();
            }
        }
        masked
    }

    /// Whether the key of an attribute or of a JSON member gives its whole value away as a secret.
    pub fn is_secret_under(&self, key: &[u8], value: &str) -> bool {
        self.built_in && keys::Key::named(key).is_some_and(|key| key.holds_secret(value.as_bytes()))
    }
}

fn mask_built_in(text: &str) -> Cow<'_, str> {
    let mut secrets = Vec::new();
    shapes::find(text.as_bytes(), &mut secrets);
    assignments::find(text.as_bytes(), &mut secrets);
    if secrets.is_empty() {
        return text.into();
    }
    secrets.sort_by_key(|secret| secret.range.start);

    let mut masked = String::with_capacity(text.len());
    let mut copied_to = 0;
    for Found { range, quote } in secrets {
        // Secrets that overlap share one mask.
        if let Some(before) = text.get(copied_to..range.start) {
            let quote = text.get(quote).unwrap_or_default();
            masked.extend([before, quote, MASK, quote]);
        }
        copied_to = copied_to.max(text.ceil_char_boundary(range.end));
    }
    masked.push_str(&text[copied_to..]);
    masked.into()
}

/// The groups `keep` and `end` of a user's pattern survive masking.
fn replacement(found: &Captures<'_>) -> String {
    if found[0].is_empty() {
        return String::new();
    }
    let [keep, end] = ["keep", "end"].map(|name| found.name(name).map_or("", |group| group.as_str()));
    format!("{keep}{MASK}{end}")
}
