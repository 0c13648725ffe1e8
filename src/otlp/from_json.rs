//! OTLP/JSON to protobuf, in one pass and with no message built in between.
//!
//! Every spelling that protobuf's JSON mapping allows is read. A value of the wrong type costs
//! that one field.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};

use super::json_text::{self, Cursor, Expected, digits};
use super::schema::{self, Field, Kind, Message};
use super::wire::{Nest, Value};
use super::{DecodeError, Request, Signal, attributes};

/// One request for each signal that has a top-level key in `json`.
pub fn from_json(json: &[u8]) -> Result<Vec<Request>, DecodeError> {
    json_text::read(json, requests)
}

/// Whether the first key of this object names a signal.
pub fn starts_like_request(json: &[u8]) -> bool {
    let inside = json.strip_prefix(b"{").unwrap_or_default().trim_ascii_start();
    inside.split(|byte| *byte == b'"').nth(1).and_then(top_level_field).is_some()
}

fn requests(json: &mut Cursor<'_>) -> json_text::Result<Vec<Request>> {
    let mut requests: Vec<Request> = Vec::new();
    if json.peek().is_none() {
        return Ok(requests);
    }
    json.members(|json, key| {
        let Some((signal, field)) = top_level_field(key) else { return json.skip() };
        if requests.iter().any(|request| request.signal == signal) {
            return Err(Expected("each signal once"));
        }
        let is_list_or_null = matches!(json.peek(), Some(b'[' | b'n'));
        if !is_list_or_null {
            return Err(Expected("a list"));
        }
        let mut writer = Writer { out: Nest::with_capacity(json.bytes_left()) };
        writer.member(json, field)?;
        requests.push(Request { signal, body: writer.out.finish() });
        Ok(())
    })?;
    Ok(requests)
}

/// The signal and the field that a key such as `resourceLogs` stands for.
fn top_level_field(key: &[u8]) -> Option<(Signal, &'static Field)> {
    Signal::ALL.into_iter().find_map(|signal| Some((signal, schema::request(signal).named(key)?)))
}

struct Writer {
    out: Nest,
}

impl Writer {
    #[inline(always)]
    fn member(&mut self, json: &mut Cursor<'_>, field: &Field) -> json_text::Result<()> {
        if field.repeated && json.peek() == Some(b'[') {
            self.list(json, field)
        } else {
            self.single(json, field)
        }
    }

    fn list(&mut self, json: &mut Cursor<'_>, field: &Field) -> json_text::Result<()> {
        if !field.is_packed() {
            return json.elements(|json| self.single(json, field));
        }
        let opened = self.out.open(field.tag);
        json.elements(|json| scalar(json, field.kind, |value| value.put_packed(&mut self.out.bytes)))?;
        self.out.close(opened);
        Ok(())
    }

    #[inline(always)]
    fn single(&mut self, json: &mut Cursor<'_>, field: &Field) -> json_text::Result<()> {
        match (field.kind, json.peek()) {
            (Kind::Nested(message), _)
                if message.is(&schema::KEY_VALUE)
                    && let Some((key, text)) = plain_attribute(json) =>
            {
                attributes::put_text(&mut self.out.bytes, field.tag, key, text);
            }
            (Kind::Nested(message), Some(b'{')) => {
                let opened = self.out.open(field.tag);
                self.object(json, message)?;
                self.out.close(opened);
            }
            (Kind::Name | Kind::Text, Some(b'"')) => {
                let opened = self.out.open(field.tag);
                json.string_into(&mut self.out.bytes)?;
                self.out.close(opened);
            }
            _ => scalar(json, field.kind, |value| value.put(field.tag, &mut self.out.bytes))?,
        }
        Ok(())
    }

    fn object(&mut self, json: &mut Cursor<'_>, message: &'static Message) -> json_text::Result<()> {
        json.members(|json, key| match message.named(key) {
            Some(field) => self.member(json, field),
            None => json.skip(),
        })
    }
}

/// A short cut for the commonest object by far: a string attribute with no spaces and no escapes.
#[inline(always)]
fn plain_attribute<'a>(json: &mut Cursor<'a>) -> Option<(&'a [u8], &'a [u8])> {
    let mut ahead = json.clone();
    ahead.take_exactly(br#"{"key":"#)?;
    let key = ahead.plain_string()?;
    ahead.take_exactly(br#","value":{"stringValue":"#)?;
    let text = ahead.plain_string()?;
    ahead.take_exactly(b"}}")?;
    *json = ahead;
    Some((key, text))
}

/// Takes any value, and hands it to `put` if it can be read as `kind`.
fn scalar(json: &mut Cursor<'_>, kind: Kind, put: impl FnOnce(Value<'_>)) -> json_text::Result<()> {
    let bytes = match json.peek() {
        Some(b'"') => json.string()?,
        Some(b'{' | b'[' | b'n') => return json.skip(),
        _ => json.word()?.into(),
    };
    if let Some(value) = common_scalar(kind, &bytes) {
        put(value);
        return Ok(());
    }
    let text = str::from_utf8(&bytes).unwrap_or_default();
    let binary = match kind {
        Kind::Binary => decode_base64(text),
        Kind::Id(length) => {
            hex::decode(text).ok().or_else(|| decode_base64(text)).filter(|id| id.len() == length)
        }
        _ => None,
    };
    let value = match kind {
        Kind::Name | Kind::Text => Some(Value::Bytes(&bytes)),
        Kind::Binary | Kind::Id(_) => binary.as_deref().map(Value::Bytes),
        Kind::Double => text.parse::<f64>().ok().map(|real| Value::Fixed64(real.to_bits())),
        Kind::Enum(lookup) if let Some(number) = lookup(text) => integer(kind, number.into()),
        _ => whole_number(text).and_then(|whole| integer(kind, whole)),
    };
    if let Some(value) = value {
        put(value);
    }
    Ok(())
}

/// Flags and whole numbers, which need no general parser.
#[inline(always)]
fn common_scalar(kind: Kind, word: &[u8]) -> Option<Value<'static>> {
    match (kind, word) {
        (Kind::Bool, b"true") => Some(Value::Varint(1)),
        (Kind::Bool, b"false") => Some(Value::Varint(0)),
        (Kind::Double, _) => Some(Value::Fixed64((digits(word)? as f64).to_bits())),
        _ => integer(kind, digits(word)?.into()),
    }
}

fn decode_base64(text: &str) -> Option<Vec<u8>> {
    let unpadded = text.trim_end_matches('=');
    STANDARD_NO_PAD.decode(unpadded).or_else(|_| URL_SAFE_NO_PAD.decode(unpadded)).ok()
}

fn whole_number(text: &str) -> Option<i128> {
    text.parse().ok().or_else(|| text.parse::<f64>().ok().map(|real| real as i128))
}

fn integer(kind: Kind, whole: i128) -> Option<Value<'static>> {
    let signed = whole.clamp(i64::MIN.into(), i64::MAX.into()) as u64;
    match kind {
        Kind::Int64 => Some(Value::Varint(signed)),
        Kind::Enum(_) => i32::try_from(whole).is_ok().then_some(Value::Varint(signed)),
        Kind::Uint32 => u32::try_from(whole).ok().map(|n| Value::Varint(n.into())),
        Kind::Uint64 => whole.try_into().ok().map(Value::Varint),
        Kind::Sint32 => i32::try_from(whole).ok().map(|n| Value::Varint(zigzag(n).into())),
        Kind::Fixed32 => whole.try_into().ok().map(Value::Fixed32),
        Kind::Fixed64 => whole.try_into().ok().map(Value::Fixed64),
        Kind::Sfixed64 => Some(Value::Fixed64(signed)),
        _ => None,
    }
}

/// Protobuf's `sint32`, which keeps small negative numbers short.
fn zigzag(number: i32) -> u32 {
    ((number << 1) ^ (number >> 31)) as u32
}
