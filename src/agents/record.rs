//! One log record, read in place.

use std::time::Duration;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::NativeId;
use crate::otlp::attributes::{self, Any, Attributes};
use crate::otlp::wire::{self, Fields, Value};
use crate::privacy::{Allowlist, TextPolicy, label};
use crate::time::UnixTime;
use crate::trace::{Attribute, AttributeValue, Fingerprint, derive, names};

/// Attributes on one span event, and texts in one list.
const MAX_ATTRIBUTES: usize = 32;
const MAX_TEXTS: usize = 8;
/// Far above any real count, and low enough that sums do not overflow.
const MAX_COUNT: f64 = 1e15;

pub struct Record<'a> {
    /// Its place in its batch.
    pub index: usize,
    pub name: &'a str,
    pub at: UnixTime,
    pub attributes: Attributes<'a>,
    /// The agent's own span during which it was logged.
    pub native_span: Option<NativeId>,
}

impl<'a> Record<'a> {
    pub fn log(index: usize, bytes: &'a [u8], arrived: UnixTime) -> Self {
        let attributes = Attributes::of(bytes, attributes::LOG_ATTRIBUTES);
        let at = time_field(bytes, attributes::LOG_TIME)
            .or_else(|| UnixTime::parse(attributes.text("event.timestamp")?))
            .or_else(|| time_field(bytes, attributes::LOG_OBSERVED_TIME))
            .unwrap_or(arrived);
        let name = attributes
            .text("event.name")
            .or_else(|| str::from_utf8(wire::first(bytes, attributes::LOG_EVENT_NAME)).ok())
            .unwrap_or_default();
        let native_span = NativeId::of(wire::first(bytes, attributes::LOG_SPAN_ID));
        Self { index, name, at, attributes, native_span }
    }

    /// The same in any encoding, and after this daemon has added the join keys other than `session_key`.
    pub fn fingerprint(&self, session_key: &str) -> Fingerprint {
        let mut hash = derive(self.at.nanos(), self.name);
        for &(key, value) in self.attributes.raw() {
            if key != session_key.as_bytes() && names::JOIN_KEYS.map(str::as_bytes).contains(&key) {
                continue;
            }
            hash = xxh3_64_with_seed(key, hash);
            hash = match value {
                Any::Text(bytes) | Any::List(bytes) | Any::Map(bytes) => xxh3_64_with_seed(bytes, hash),
                Any::Bool(flag) => derive(hash, [flag.into()]),
                Any::Int(_) | Any::Real(_) => derive(hash, value.number().unwrap_or_default().to_le_bytes()),
            };
        }
        Fingerprint(hash)
    }

    pub fn text(&self, key: &str) -> Option<&'a str> {
        self.attributes.text(key)
    }

    /// For an attribute whose name differs between releases.
    pub fn first_text(&self, keys: &[&str]) -> Option<&'a str> {
        keys.iter().find_map(|key| self.text(key))
    }

    /// A name or an id, which is not content.
    pub fn label(&self, key: &str) -> Option<String> {
        self.text(key).map(label)
    }

    pub fn flag(&self, key: &str) -> Option<bool> {
        self.attributes.flag(key)
    }

    pub fn count(&self, key: &str) -> Option<u64> {
        let count = self.attributes.number(key).filter(|count| *count >= 0.0)?;
        Some(count.min(MAX_COUNT) as u64)
    }

    pub fn milliseconds(&self, key: &str) -> Option<Duration> {
        let nanos = (self.attributes.number(key)? * 1e6) as u64;
        Some(Duration::from_nanos(nanos.min(self.at.nanos())))
    }

    /// How long the work that it reports took.
    pub fn duration(&self) -> Option<Duration> {
        ["duration_ms", "duration", "latency_ms"].iter().find_map(|key| self.milliseconds(key))
    }

    /// When the work that it reports began.
    pub fn start(&self) -> UnixTime {
        self.at - self.duration().unwrap_or_default()
    }

    /// A copy of the wanted attributes. Text under a key that is not known to be harmless is content.
    pub fn copy_attributes(
        &self,
        is_wanted: impl Fn(&str) -> bool,
        harmless: &Allowlist,
        policy: &TextPolicy,
    ) -> Vec<Attribute> {
        let wanted = self.attributes.iter().filter(|(key, _)| is_wanted(key));
        let copies = wanted.filter_map(|(key, value)| {
            let value = copy_value(value, harmless.contains(key.as_bytes()), policy)?;
            Some((label(key), value))
        });
        copies.take(MAX_ATTRIBUTES).collect()
    }
}

fn copy_value(value: Any<'_>, is_harmless: bool, policy: &TextPolicy) -> Option<AttributeValue> {
    Some(match value {
        Any::Bool(flag) => AttributeValue::Bool(flag),
        Any::Int(number) => AttributeValue::Int(number),
        Any::Real(number) => AttributeValue::Real(number),
        Any::Text(_) => AttributeValue::Text(copy_text(value, is_harmless, policy)?),
        Any::List(_) if value.elements().all(|element| element.text().is_some()) => {
            let texts = value.elements().take(MAX_TEXTS).map(|text| copy_text(text, is_harmless, policy));
            AttributeValue::Texts(texts.collect::<Option<_>>()?)
        }
        Any::List(_) | Any::Map(_) => AttributeValue::Text(policy.preview(&value.to_json().to_string())?),
    })
}

fn copy_text(value: Any<'_>, is_harmless: bool, policy: &TextPolicy) -> Option<String> {
    let text = value.text()?;
    if is_harmless { Some(label(text)) } else { policy.preview(text) }
}

pub(super) fn time_field(message: &[u8], tag: u64) -> Option<UnixTime> {
    Fields(message).find_map(|field| match field.value {
        Value::Fixed64(nanos) if field.tag == tag && nanos != 0 => Some(UnixTime::from_nanos(nanos)),
        _ => None,
    })
}
