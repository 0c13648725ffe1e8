//! Attributes and log records, read in place.

use super::wire::{self, Fields, Value};

pub const RESOURCE_ATTRIBUTES: u64 = 1;
pub const LOG_ATTRIBUTES: u64 = 6;
pub const LOG_TIME: u64 = 1;
pub const LOG_SEVERITY_NUMBER: u64 = 2;
pub const LOG_SEVERITY_TEXT: u64 = 3;
pub const LOG_BODY: u64 = 5;
pub const LOG_FLAGS: u64 = 8;
pub const LOG_TRACE_ID: u64 = 9;
pub const LOG_SPAN_ID: u64 = 10;
pub const LOG_OBSERVED_TIME: u64 = 11;
pub const LOG_EVENT_NAME: u64 = 12;

// The fields of `KeyValue`.
pub const KEY: u64 = 1;
pub const VALUE: u64 = 2;

// The fields of `AnyValue`.
pub const STRING_VALUE: u64 = 1;
pub const BOOL_VALUE: u64 = 2;
pub const INT_VALUE: u64 = 3;
pub const DOUBLE_VALUE: u64 = 4;
pub const ARRAY_VALUE: u64 = 5;
pub const KVLIST_VALUE: u64 = 6;

/// The one field of `ArrayValue` and of `KeyValueList`.
pub const VALUES: u64 = 1;

/// Room for this many spares growing the list for most records, and fits glibc's quickest allocations.
const USUAL_COUNT: usize = 25;
/// Attributes past this many are forwarded but not looked at.
const MAX_READ: usize = 512;

/// An attribute's value. Text is checked for UTF-8 only when it is asked for.
#[derive(Clone, Copy, Debug)]
pub enum Any<'a> {
    Text(&'a [u8]),
    Bool(bool),
    Int(i64),
    Real(f64),
    List(&'a [u8]),
    Map(&'a [u8]),
}

impl<'a> Any<'a> {
    /// `None` if the `AnyValue` is unset.
    pub fn read(any_value: &'a [u8]) -> Option<Self> {
        let field = Fields(any_value).last()?;
        Some(match (field.tag, field.value) {
            (STRING_VALUE, Value::Bytes(text)) => Self::Text(text),
            (BOOL_VALUE, Value::Varint(flag)) => Self::Bool(flag != 0),
            (INT_VALUE, Value::Varint(number)) => Self::Int(number as i64),
            (DOUBLE_VALUE, Value::Fixed64(bits)) => Self::Real(f64::from_bits(bits)),
            (ARRAY_VALUE, Value::Bytes(list)) => Self::List(list),
            (KVLIST_VALUE, Value::Bytes(map)) => Self::Map(map),
            _ => return None,
        })
    }

    pub fn text(self) -> Option<&'a str> {
        match self {
            Self::Text(text) => simdutf8::basic::from_utf8(text).ok(),
            _ => None,
        }
    }

    pub fn number(self) -> Option<f64> {
        let number = match self {
            Self::Int(number) => number as f64,
            Self::Real(number) => number,
            _ => self.text()?.trim().parse().ok()?,
        };
        number.is_finite().then_some(number)
    }

    pub fn flag(self) -> Option<bool> {
        match self {
            Self::Bool(flag) => Some(flag),
            _ => self.text()?.parse().ok(),
        }
    }

    /// A list's elements, or else the value itself.
    pub fn elements(self) -> impl Iterator<Item = Self> {
        let (list, single) = match self {
            Self::List(list) => (list, None),
            _ => (&[][..], Some(self)),
        };
        wire::all(list, VALUES).filter_map(Self::read).chain(single)
    }

    pub fn to_json(self) -> serde_json::Value {
        match self {
            Self::Text(text) => String::from_utf8_lossy(text).into(),
            Self::Bool(flag) => flag.into(),
            Self::Int(number) => number.into(),
            Self::Real(number) => number.into(),
            Self::List(_) => self.elements().take(MAX_READ).map(Self::to_json).collect(),
            Self::Map(map) => {
                Attributes::of(map, VALUES).iter().map(|(key, value)| (key, value.to_json())).collect()
            }
        }
    }
}

/// The attributes of one message that have a value.
pub struct Attributes<'a>(Vec<(&'a [u8], Any<'a>)>);

impl<'a> Attributes<'a> {
    pub fn of(message: &'a [u8], tag: u64) -> Self {
        let mut list = Vec::with_capacity(USUAL_COUNT);
        list.extend(wire::all(message, tag).take(MAX_READ).filter_map(read_pair));
        Self(list)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'a str, Any<'a>)> {
        self.0.iter().filter_map(|&(key, value)| Some((str::from_utf8(key).ok()?, value)))
    }

    pub fn raw(&self) -> &[(&'a [u8], Any<'a>)] {
        &self.0
    }

    #[inline]
    pub fn get(&self, key: &str) -> Option<Any<'a>> {
        self.0.iter().find(|(found, _)| *found == key.as_bytes()).map(|&(_, value)| value)
    }

    /// `None` for the empty string too.
    pub fn text(&self, key: &str) -> Option<&'a str> {
        self.get(key)?.text().filter(|text| !text.is_empty())
    }

    pub fn number(&self, key: &str) -> Option<f64> {
        self.get(key)?.number()
    }

    pub fn flag(&self, key: &str) -> Option<bool> {
        self.get(key)?.flag()
    }
}

fn read_pair(pair: &[u8]) -> Option<(&[u8], Any<'_>)> {
    let mut key: &[u8] = &[];
    let mut value: &[u8] = &[];
    for field in Fields(pair) {
        match (field.tag, field.value) {
            (KEY, Value::Bytes(bytes)) => key = bytes,
            (VALUE, Value::Bytes(bytes)) => value = bytes,
            _ => {}
        }
    }
    Some((key, Any::read(value)?))
}

/// Appends a string attribute as field `tag`.
#[inline]
pub fn put_text(out: &mut Vec<u8>, tag: u64, key: impl AsRef<[u8]>, text: impl AsRef<[u8]>) {
    let key = key.as_ref();
    let text = text.as_ref();
    let any_value_length = field_length(text.len());
    wire::put_head(out, tag, field_length(key.len()) + field_length(any_value_length));
    Value::Bytes(key).put(KEY, out);
    wire::put_head(out, VALUE, any_value_length);
    Value::Bytes(text).put(STRING_VALUE, out);
}

/// The size of a field with a key of one byte and this much content.
#[inline(always)]
fn field_length(content: usize) -> usize {
    1 + prost::length_delimiter_len(content) + content
}

/// A copy of `resource` without the attributes whose key is `unwanted`.
pub fn resource_without(resource: &[u8], unwanted: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    let mut out = Vec::with_capacity(resource.len());
    for field in Fields(resource) {
        if !field.bytes(RESOURCE_ATTRIBUTES).is_some_and(|pair| unwanted(wire::first(pair, KEY))) {
            out.extend_from_slice(field.raw);
        }
    }
    out
}

/// A copy of `resource` with these attributes added or replaced.
pub fn resource_with(resource: &[u8], pairs: &[(&str, &str)]) -> Vec<u8> {
    let mut out = resource_without(resource, |key| pairs.iter().any(|(new, _)| new.as_bytes() == key));
    for (key, text) in pairs {
        put_text(&mut out, RESOURCE_ATTRIBUTES, key, text);
    }
    out
}
