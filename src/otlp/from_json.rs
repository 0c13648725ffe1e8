//! OTLP/JSON to protobuf, in one pass and with no message built in between.
//!
//! Every spelling that protobuf's JSON mapping allows is read. A value of the wrong type costs
//! that one field.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use serde::de::{DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::schema::{self, Field, Kind, Message};
use super::wire::{self, Value};
use super::{DecodeError, Request, Signal};

/// Given a resource, says that its spans will be dropped, so that they need not be read.
pub type Unwanted = fn(&[u8]) -> bool;

/// One request for each signal that has a top-level key in `json`.
pub fn from_json(json: &[u8], unwanted: Unwanted) -> Result<Vec<Request>, DecodeError> {
    let parse = |text: &str| {
        let mut parser = serde_json::Deserializer::from_str(text);
        let requests = parser.deserialize_map(Root { unwanted, size_hint: text.len() })?;
        parser.end().map(|()| requests)
    };
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
    match str::from_utf8(json).map(parse) {
        Ok(Ok(requests)) => Ok(requests),
        _ if json.trim_ascii().is_empty() => Ok(Vec::new()),
        _ => Ok(parse(&mend_json(json))?),
    }
}

/// Turns invalid UTF-8, and the lone surrogates that JavaScript writes, into U+FFFD.
pub fn mend_json(json: &[u8]) -> String {
    let surrogate = |text: &str, second_digits: &str| {
        let escape = text.get(..6).filter(|escape| escape.is_ascii()).unwrap_or_default();
        let digits = escape.strip_prefix("\\u").and_then(|hex| hex.strip_prefix(['d', 'D']));
        digits.is_some_and(|digits| digits.starts_with(|digit| second_digits.contains(digit)))
    };
    let text = String::from_utf8_lossy(json);
    let (mut mended, mut rest) = (String::with_capacity(text.len()), &*text);
    while let Some((plain, escaped)) = rest.find('\\').map(|at| rest.split_at(at)) {
        mended.push_str(plain);
        let high = surrogate(escaped, "89abAB");
        let (length, lone) = if high && surrogate(&escaped[6..], "cdefCDEF") {
            (12, false)
        } else if high || surrogate(escaped, "cdefCDEF") {
            (6, true)
        } else {
            (if escaped.starts_with("\\\\") { 2 } else { 1 }, false)
        };
        mended.push_str(if lone { "\\ufffd" } else { &escaped[..length] });
        rest = &escaped[length..];
    }
    mended + rest
}

struct Root {
    unwanted: Unwanted,
    size_hint: usize,
}

impl<'de> Visitor<'de> for Root {
    type Value = Vec<Request>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object with resourceLogs, resourceMetrics or resourceSpans")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Vec<Request>, A::Error> {
        let mut requests: Vec<Request> = Vec::new();
        while let Some(key) = map.next_key::<String>()? {
            let known = |signal| Some((signal, schema::request(signal).named(&key)?));
            let Some((signal, field)) = Signal::ALL.into_iter().find_map(known) else {
                map.next_value::<IgnoredAny>()?;
                continue;
            };
            if requests.iter().any(|request| request.signal == signal) {
                return Err(A::Error::duplicate_field(field.name));
            }
            let mut body = Vec::with_capacity(self.size_hint);
            let writer = Writer { out: &mut body, field, place: Place::Top, unwanted: self.unwanted };
            map.next_value_seed(writer)?;
            requests.push(Request { signal, body });
        }
        Ok(requests)
    }
}

struct Key(&'static Message);

impl<'de> DeserializeSeed<'de> for Key {
    type Value = Option<&'static Field>;

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<Self::Value, D::Error> {
        parser.deserialize_str(self)
    }
}

impl Visitor<'_> for Key {
    type Value = Option<&'static Field>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a field name")
    }

    fn visit_str<E>(self, name: &str) -> Result<Self::Value, E> {
        Ok(self.0.named(name))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Top,
    Member,
    Element,
}

/// Appends one JSON value to `out` as `field`.
struct Writer<'a> {
    out: &'a mut Vec<u8>,
    field: &'static Field,
    place: Place,
    unwanted: Unwanted,
}

impl Writer<'_> {
    #[inline]
    fn put<E: Error>(self, value: Option<Value<'_>>) -> Result<(), E> {
        match (value, self.place) {
            (_, Place::Top) => return Err(E::custom(format!("{} must be a list", self.field.name))),
            (Some(value), Place::Element) if self.field.is_packed() => value.put_packed(self.out),
            (Some(value), _) => value.put(self.field.tag, self.out),
            (None, _) => {}
        }
        Ok(())
    }

    fn number<E: Error>(self, whole: i128, real: f64) -> Result<(), E> {
        let signed = whole.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
        let unsigned = u64::try_from(whole).ok();
        let value = match self.field.kind {
            Kind::Int64 => Some(Value::Varint(signed as u64)),
            Kind::Enum(_) => i32::try_from(whole).ok().map(|_| Value::Varint(signed as u64)),
            Kind::Uint32 => u32::try_from(whole).ok().map(|n| Value::Varint(n.into())),
            Kind::Uint64 => unsigned.map(Value::Varint),
            Kind::Sint32 => {
                i32::try_from(whole).ok().map(|n| Value::Varint((((n << 1) ^ (n >> 31)) as u32).into()))
            }
            Kind::Fixed32 => u32::try_from(whole).ok().map(Value::Fixed32),
            Kind::Fixed64 => unsigned.map(Value::Fixed64),
            Kind::Sfixed64 => Some(Value::Fixed64(signed as u64)),
            Kind::Double => Some(Value::Fixed64(real.to_bits())),
            Kind::Name | Kind::Text => return self.put(Some(Value::Bytes(real.to_string().as_ref()))),
            _ => None,
        };
        self.put(value)
    }
}

impl<'de> DeserializeSeed<'de> for Writer<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Writer<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.field.name)
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_bool<E: Error>(self, flag: bool) -> Result<(), E> {
        let fits = matches!(self.field.kind, Kind::Bool);
        self.put(fits.then_some(Value::Varint(flag.into())))
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<(), E> {
        self.number(number.into(), number as f64)
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<(), E> {
        self.number(number.into(), number as f64)
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<(), E> {
        self.number(number as i128, number)
    }

    #[inline]
    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        let base64 = || {
            let bare = text.trim_end_matches('=');
            STANDARD_NO_PAD.decode(bare).or_else(|_| URL_SAFE_NO_PAD.decode(bare)).ok()
        };
        match self.field.kind {
            Kind::Name | Kind::Text => self.put(Some(Value::Bytes(text.as_bytes()))),
            Kind::Binary => self.put(base64().as_deref().map(Value::Bytes)),
            Kind::Id(length) => {
                let id = hex::decode(text).ok().or_else(base64).filter(|id| id.len() == length);
                self.put(id.as_deref().map(Value::Bytes))
            }
            Kind::Bool => self.put(text.parse::<bool>().ok().map(|flag| Value::Varint(flag.into()))),
            Kind::Enum(lookup) if let Some(number) = lookup(text) => self.visit_i64(number.into()),
            _ => match (text.parse::<i128>(), text.parse::<f64>()) {
                (Ok(whole), Ok(real)) => self.number(whole, real),
                (_, Ok(real)) => self.visit_f64(real),
                _ => self.put(None),
            },
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<(), A::Error> {
        let Self { out, field, place, unwanted } = self;
        if !field.repeated || place == Place::Element {
            return IgnoredAny.visit_seq(seq).map(drop);
        }
        let place = Place::Element;
        let mut elements = |out: &mut Vec<u8>| {
            while seq.next_element_seed(Writer { out, field, place, unwanted })?.is_some() {}
            Ok(())
        };
        if field.is_packed() { wire::put_message(out, field.tag, elements) } else { elements(out) }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let (Kind::Nested(mut message), false) = (self.field.kind, self.place == Place::Top) else {
            IgnoredAny.visit_map(map)?;
            return self.put(None);
        };
        let unwanted = self.unwanted;
        wire::put_message(self.out, self.field.tag, |out| {
            let start = out.len();
            while let Some(field) = map.next_key_seed(Key(message))? {
                let Some(field) = field else {
                    map.next_value::<IgnoredAny>()?;
                    continue;
                };
                map.next_value_seed(Writer { out, field, place: Place::Member, unwanted })?;
                if message.is(&schema::RESOURCE_SPANS) && unwanted(wire::first(&out[start..], 1)) {
                    message = &schema::HOLLOW_RESOURCE_SPANS;
                }
            }
            Ok(())
        })
    }
}
