//! Protobuf to OTLP/JSON, for destinations that want it.

use std::iter;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::ser::{Serialize, SerializeMap, SerializeSeq, Serializer};

use super::Signal;
use super::schema::{self, Field, Kind, Message};
use super::wire::{self, Fields, Value};

pub fn to_json(signal: Signal, request: &[u8]) -> serde_json::Result<Vec<u8>> {
    serde_json::to_vec(&Single(Kind::Nested(schema::request(signal)), Value::Bytes(request)))
}

struct Single<'a>(Kind, Value<'a>);

impl Serialize for Single<'_> {
    fn serialize<S: Serializer>(&self, json: S) -> Result<S::Ok, S::Error> {
        match (self.0, self.1) {
            (Kind::Nested(message), Value::Bytes(bytes)) => object(message, bytes, json),
            (Kind::Id(_), Value::Bytes(id)) => json.serialize_str(&hex::encode(id)),
            (Kind::Binary, Value::Bytes(bytes)) => json.serialize_str(&STANDARD.encode(bytes)),
            (_, Value::Bytes(text)) => json.serialize_str(&String::from_utf8_lossy(text)),
            (Kind::Double, Value::Fixed64(bits)) => match f64::from_bits(bits) {
                f64::INFINITY => json.serialize_str("Infinity"),
                f64::NEG_INFINITY => json.serialize_str("-Infinity"),
                real if real.is_nan() => json.serialize_str("NaN"),
                real => json.serialize_f64(real),
            },
            (Kind::Bool, Value::Varint(n)) => json.serialize_bool(n != 0),
            (Kind::Uint32, Value::Varint(n)) => json.serialize_u32(n as u32),
            (Kind::Enum(_), Value::Varint(n)) => json.serialize_i32(n as i32),
            (Kind::Sint32, Value::Varint(n)) => json.serialize_i32(unzigzag(n)),
            (_, Value::Fixed32(n)) => json.serialize_u32(n),
            (Kind::Int64 | Kind::Sfixed64, Value::Varint(n) | Value::Fixed64(n)) => {
                json.collect_str(&(n as i64))
            }
            (_, Value::Varint(n) | Value::Fixed64(n)) => json.collect_str(&n),
        }
    }
}

fn object<S: Serializer>(message: &Message, bytes: &[u8], json: S) -> Result<S::Ok, S::Error> {
    let mut object = json.serialize_map(None)?;
    for field in message.0 {
        match Fields(bytes).filter(|found| found.tag == field.tag).last() {
            Some(_) if field.repeated => object.serialize_entry(field.name, &List(field, bytes))?,
            Some(last) => object.serialize_entry(field.name, &Single(field.kind, last.value))?,
            None => {}
        }
    }
    object.end()
}

/// A repeated field, and the message that holds it.
struct List<'a>(&'static Field, &'a [u8]);

impl Serialize for List<'_> {
    fn serialize<S: Serializer>(&self, json: S) -> Result<S::Ok, S::Error> {
        let Self(field, message) = *self;
        let mut list = json.serialize_seq(None)?;
        for found in Fields(message).filter(|found| found.tag == field.tag) {
            match found.value {
                Value::Bytes(packed) if field.is_packed() => {
                    for value in unpack(field.kind, packed) {
                        list.serialize_element(&Single(field.kind, value))?;
                    }
                }
                value => list.serialize_element(&Single(field.kind, value))?,
            }
        }
        list.end()
    }
}

fn unpack(kind: Kind, mut packed: &[u8]) -> impl Iterator<Item = Value<'_>> {
    iter::from_fn(move || match kind {
        Kind::Uint64 => wire::take_varint(&mut packed).map(Value::Varint),
        _ => Some(Value::Fixed64(u64::from_le_bytes(packed.split_off(..8)?.try_into().ok()?))),
    })
}

/// The number that a `sint32` stands for.
fn unzigzag(encoded: u64) -> i32 {
    (encoded >> 1) as i32 ^ -(encoded as i32 & 1)
}
