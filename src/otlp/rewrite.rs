//! Copies a protobuf request field by field, to check it or to filter its content.

use std::borrow::Cow;

use super::schema::{self, Kind, Message};
use super::wire::{self, Fields, Value};
use super::{DecodeError, Signal, attributes};

/// Protobuf libraries stop at 100 levels, so anything deeper could not be delivered.
const MAX_DEPTH: usize = 96;

pub trait Filter {
    /// Whether fields that this build does not know are copied.
    fn keeps_unknown(&self) -> bool;
    fn keeps_attribute(&self, key: &[u8]) -> bool;
    /// What becomes of a free text, found under the attribute `key` if there is one.
    fn text<'t>(&self, key: Option<&[u8]>, text: &'t str) -> Option<Cow<'t, str>>;
}

struct KeepAll;

impl Filter for KeepAll {
    fn keeps_unknown(&self) -> bool {
        true
    }

    fn keeps_attribute(&self, _: &[u8]) -> bool {
        true
    }

    fn text<'t>(&self, _: Option<&[u8]>, text: &'t str) -> Option<Cow<'t, str>> {
        Some(text.into())
    }
}

/// A copy without invalid UTF-8 and mistyped fields, or `None` if the request has none.
pub(super) fn mend(signal: Signal, request: &[u8]) -> Result<Option<Vec<u8>>, DecodeError> {
    let mut walk = Walk { filter: &KeepAll, mended: false };
    let mut out = Vec::new();
    walk.copy(schema::request(signal), request, None, 0, &mut out)?;
    Ok(walk.mended.then_some(out))
}

pub fn filtered(signal: Signal, request: &[u8], filter: &dyn Filter) -> Result<Vec<u8>, DecodeError> {
    let mut out = Vec::new();
    Walk { filter, mended: false }.copy(schema::request(signal), request, None, 0, &mut out)?;
    Ok(out)
}

struct Walk<'a> {
    filter: &'a dyn Filter,
    mended: bool,
}

impl Walk<'_> {
    fn copy(
        &mut self,
        message: &Message,
        bytes: &[u8],
        key: Option<&[u8]>,
        depth: usize,
        out: &mut Vec<u8>,
    ) -> Result<(), DecodeError> {
        if depth > MAX_DEPTH {
            return Err(DecodeError::TooDeep);
        }
        let mut fields = Fields(bytes);
        for found in &mut fields {
            let Some(field) = message.tagged(found.tag) else {
                if self.filter.keeps_unknown() {
                    out.extend_from_slice(found.raw);
                }
                continue;
            };
            match (field.kind, found.value) {
                (Kind::Nested(inner), Value::Bytes(bytes)) => {
                    let own_key = inner.is(&schema::KEY_VALUE).then(|| wire::first(bytes, attributes::KEY));
                    if own_key.is_none_or(|key| self.filter.keeps_attribute(key)) {
                        wire::put_message_of_about(bytes.len(), out, found.tag, |out| {
                            self.copy(inner, bytes, own_key.or(key), depth + 1, out)
                        })?;
                    }
                }
                (Kind::Name | Kind::Text, Value::Bytes(bytes)) => {
                    let text = self.utf8(bytes);
                    let kept = match field.kind {
                        Kind::Text => self.filter.text(key, &text),
                        _ => Some(Cow::from(&*text)),
                    };
                    if let Some(kept) = kept {
                        Value::Bytes(kept.as_bytes()).put(found.tag, out);
                    }
                }
                (Kind::Binary, _) if !self.filter.keeps_unknown() => {}
                (_, value) if has_right_type(field, value) => out.extend_from_slice(found.raw),
                _ if depth == 0 => return Err(DecodeError::Protobuf),
                _ => self.mended = true,
            }
        }
        if fields.0.is_empty() { Ok(()) } else { Err(DecodeError::Protobuf) }
    }

    fn utf8<'t>(&mut self, bytes: &'t [u8]) -> Cow<'t, str> {
        if let Ok(text) = str::from_utf8(bytes) {
            return text.into();
        }
        self.mended = true;
        // One mark for each broken character: protobuf.js writes a lone surrogate as three bytes.
        let mut text = String::with_capacity(bytes.len());
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            let Some(&first_invalid) = chunk.invalid().first() else { continue };
            let is_already_marked =
                !text.is_empty() && chunk.valid().is_empty() && is_continuation(first_invalid);
            if !is_already_marked {
                text.push(char::REPLACEMENT_CHARACTER);
            }
        }
        text.into()
    }
}

fn has_right_type(field: &schema::Field, value: Value<'_>) -> bool {
    use Kind::*;
    match (field.kind, value) {
        (Id(length), Value::Bytes(id)) => id.is_empty() || id.len() == length,
        (Uint64, Value::Bytes(packed)) => is_whole_varints(packed),
        (_, Value::Bytes(packed)) if field.is_packed() => packed.len().is_multiple_of(size_of::<u64>()),
        (Binary, Value::Bytes(_))
        | (Bool | Int64 | Uint32 | Uint64 | Sint32 | Enum(_), Value::Varint(_))
        | (Fixed64 | Sfixed64 | Double, Value::Fixed64(_))
        | (Fixed32, Value::Fixed32(_)) => true,
        _ => false,
    }
}

fn is_whole_varints(mut packed: &[u8]) -> bool {
    while !packed.is_empty() {
        if wire::take_varint(&mut packed).is_none() {
            return false;
        }
    }
    true
}

/// Whether a byte of UTF-8 is not the first of its character.
fn is_continuation(byte: u8) -> bool {
    byte & 0b1100_0000 == 0b1000_0000
}
