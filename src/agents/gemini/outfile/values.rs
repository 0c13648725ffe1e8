//! The values that all kinds of object hold: attributes, times, ids and scopes.

use std::borrow::Cow;
use std::str::FromStr;

use crate::otlp::attributes::{
    ARRAY_VALUE, BOOL_VALUE, DOUBLE_VALUE, INT_VALUE, KEY, KVLIST_VALUE, STRING_VALUE, VALUE, VALUES,
};
use crate::otlp::batch::{SCOPE_NAME, SCOPE_VERSION};
use crate::otlp::json_text::{self, Cursor, Result};
use crate::otlp::wire::{self, Nest, Value};

/// Spares growing the buffer for most lists of attributes.
const USUAL_BYTES: usize = 1000;

/// The CLI writes `"[Circular]"` for a list or an object that it has written already in the same
/// record. That is the latest one under the same key.
#[derive(Default)]
pub struct Shared<'a> {
    latest: [Option<Cursor<'a>>; SHARED_KEYS],
}

#[derive(Clone, Copy)]
pub enum SharedKey {
    Attributes,
    StartTime,
    EndTime,
    Time,
    Boundaries,
    Counts,
}

const SHARED_KEYS: usize = SharedKey::Counts as usize + 1;

impl<'a> Shared<'a> {
    pub fn read<T: Default>(
        &mut self,
        key: SharedKey,
        json: &mut Cursor<'a>,
        read: fn(&mut Cursor<'a>) -> Result<T>,
    ) -> Result<T> {
        let latest = &mut self.latest[key as usize];
        if json.peek() == Some(b'"') && json.take_exactly(br#""[Circular]""#).is_some() {
            return latest.clone().map_or(Ok(T::default()), |mut earlier| read(&mut earlier));
        }
        *latest = Some(json.clone());
        read(json)
    }
}

/// Skips anything but an object.
#[inline(always)]
pub fn members<'a>(
    json: &mut Cursor<'a>,
    each: impl FnMut(&mut Cursor<'a>, &[u8]) -> Result<()>,
) -> Result<()> {
    if json.peek() == Some(b'{') { json.members(each) } else { json.skip() }
}

/// Skips anything but a list.
#[inline(always)]
pub fn elements<'a>(json: &mut Cursor<'a>, each: impl FnMut(&mut Cursor<'a>) -> Result<()>) -> Result<()> {
    if json.peek() == Some(b'[') { json.elements(each) } else { json.skip() }
}

pub fn text<'a>(json: &mut Cursor<'a>) -> Result<Option<Cow<'a, [u8]>>> {
    if json.peek() == Some(b'"') { json.string().map(Some) } else { json.skip().map(|()| None) }
}

/// A number, `true` or `false`.
pub fn word<T: FromStr>(json: &mut Cursor<'_>) -> Result<Option<T>> {
    json.value_text().map(parse)
}

fn parse<T: FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}

pub fn number(json: &mut Cursor<'_>) -> Result<Option<f64>> {
    json.value_text().map(parse_number)
}

/// Most are whole, and those are read much faster.
pub fn parse_number(word: &[u8]) -> Option<f64> {
    json_text::digits(word).map(|whole| whole as f64).or_else(|| parse(word))
}

/// Nanoseconds, from `[seconds, nanoseconds]`.
pub fn time(json: &mut Cursor<'_>) -> Result<Option<u64>> {
    let mut parts = [None; 2];
    let mut unread = parts.iter_mut();
    elements(json, |json| match unread.next() {
        Some(part) => number(json).map(|number| *part = number),
        None => json.skip(),
    })?;
    let [Some(seconds @ 0.0..), Some(nanos)] = parts else { return Ok(None) };
    Ok((seconds as u64).checked_mul(1_000_000_000).and_then(|whole| whole.checked_add(nanos as u64)))
}

pub fn put_time(time: Option<u64>, tag: u64, out: &mut Vec<u8>) {
    if let Some(nanos) = time {
        Value::Fixed64(nanos).put(tag, out);
    }
}

pub fn put_text(json: &mut Cursor<'_>, tag: u64, out: &mut Vec<u8>) -> Result<()> {
    if let Some(text) = text(json)? {
        Value::Bytes(&text).put(tag, out);
    }
    Ok(())
}

/// The SDK numbers its kinds from zero, which OTLP keeps for "unspecified".
pub fn enumerated(json: &mut Cursor<'_>) -> Result<Option<u64>> {
    Ok(word::<u8>(json)?.map(|number| u64::from(number) + 1))
}

pub fn scope(json: &mut Cursor<'_>) -> Result<Vec<u8>> {
    let mut scope = Vec::new();
    members(json, |json, key| match key {
        b"name" => put_text(json, SCOPE_NAME, &mut scope),
        b"version" => put_text(json, SCOPE_VERSION, &mut scope),
        _ => json.skip(),
    })?;
    Ok(scope)
}

/// An object's members as a `KeyValueList`, since each kind of record has a tag of its own for them.
pub fn attributes(json: &mut Cursor<'_>) -> Result<Vec<u8>> {
    let mut out = Nest::with_capacity(USUAL_BYTES);
    members(json, |json, key| put_pair(key, json, &mut out))?;
    Ok(out.finish())
}

pub fn pairs(attributes: &[u8]) -> impl Iterator<Item = &[u8]> {
    wire::all(attributes, VALUES)
}

pub fn put_attributes(attributes: &[u8], tag: u64, out: &mut Vec<u8>) {
    out.reserve(attributes.len());
    for pair in pairs(attributes) {
        Value::Bytes(pair).put(tag, out);
    }
}

/// A null makes no pair.
pub fn put_pair(key: &[u8], json: &mut Cursor<'_>, out: &mut Nest) -> Result<()> {
    if json.peek() == Some(b'n') {
        return json.skip();
    }
    let pair = out.open(VALUES);
    Value::Bytes(key).put(KEY, &mut out.bytes);
    put_any_value(json, VALUE, out)?;
    out.close(pair);
    Ok(())
}

pub fn put_any_value(json: &mut Cursor<'_>, tag: u64, out: &mut Nest) -> Result<()> {
    let any_value = out.open(tag);
    match json.peek() {
        Some(b'"') => {
            let text = out.open(STRING_VALUE);
            json.string_into(&mut out.bytes)?;
            out.close(text);
        }
        Some(b'[') => {
            let list = out.open(ARRAY_VALUE);
            json.elements(|json| put_any_value(json, VALUES, out))?;
            out.close(list);
        }
        Some(b'{') => {
            let map = out.open(KVLIST_VALUE);
            json.members(|json, key| put_pair(key, json, out))?;
            out.close(map);
        }
        _ => put_word(json.word()?, &mut out.bytes),
    }
    out.close(any_value);
    Ok(())
}

fn put_word(word: &[u8], out: &mut Vec<u8>) {
    if let b"true" | b"false" = word {
        Value::Varint((word == b"true").into()).put(BOOL_VALUE, out);
    } else if let Some(whole) = parse::<i64>(word) {
        Value::Varint(whole as u64).put(INT_VALUE, out);
    } else if let Some(real) = parse::<f64>(word) {
        Value::Fixed64(real.to_bits()).put(DOUBLE_VALUE, out);
    }
}

#[derive(Default)]
pub struct SpanContext {
    pub trace_id: Option<[u8; 16]>,
    pub span_id: Option<[u8; 8]>,
    pub flags: Option<u32>,
}

impl SpanContext {
    pub fn read(json: &mut Cursor<'_>) -> Result<Self> {
        let mut context = Self::default();
        members(json, |json, key| match key {
            b"traceId" => id(json).map(|id| context.trace_id = id),
            b"spanId" => id(json).map(|id| context.span_id = id),
            b"traceFlags" => word(json).map(|flags| context.flags = flags),
            _ => json.skip(),
        })?;
        Ok(context)
    }

    pub fn put_ids(&self, trace_tag: u64, span_tag: u64, out: &mut Vec<u8>) {
        if let Some(id) = self.trace_id {
            Value::Bytes(&id).put(trace_tag, out);
        }
        if let Some(id) = self.span_id {
            Value::Bytes(&id).put(span_tag, out);
        }
    }
}

fn id<const BYTES: usize>(json: &mut Cursor<'_>) -> Result<Option<[u8; BYTES]>> {
    let mut id = [0; BYTES];
    Ok(text(json)?.and_then(|digits| hex::decode_to_slice(digits, &mut id).ok()).map(|()| id))
}
