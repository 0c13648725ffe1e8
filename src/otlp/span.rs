//! Writes the fields of a span straight into protobuf.

use super::attributes::{
    ARRAY_VALUE, BOOL_VALUE, DOUBLE_VALUE, INT_VALUE, KEY, STRING_VALUE, VALUE, VALUES, put_text,
};
use super::wire::{self, Value};

pub const TRACE_ID: u64 = 1;
pub const SPAN_ID: u64 = 2;
pub const PARENT_SPAN_ID: u64 = 4;
pub const NAME: u64 = 5;
pub const KIND: u64 = 6;
pub const START_TIME: u64 = 7;
pub const END_TIME: u64 = 8;
pub const ATTRIBUTES: u64 = 9;
pub const EVENTS: u64 = 11;
pub const LINKS: u64 = 13;
pub const STATUS: u64 = 15;
pub const FLAGS: u64 = 16;

pub const EVENT_TIME: u64 = 1;
pub const EVENT_NAME: u64 = 2;
pub const EVENT_ATTRIBUTES: u64 = 3;
pub const LINK_ATTRIBUTES: u64 = 4;
pub const LINK_FLAGS: u64 = 6;
pub const STATUS_MESSAGE: u64 = 2;
pub const STATUS_CODE: u64 = 3;

pub const KIND_INTERNAL: u64 = 1;
pub const KIND_CLIENT: u64 = 3;
pub const STATUS_OK: u64 = 1;
pub const STATUS_ERROR: u64 = 2;
/// Sampled, and known not to be remote.
pub const SAMPLED_LOCAL: u32 = 0x101;
/// Sampled, with a parent in another process.
pub const SAMPLED_REMOTE: u32 = 0x301;

/// What can be an attribute's value. `None` writes no attribute.
pub trait PutAttribute {
    fn put(&self, out: &mut Vec<u8>, tag: u64, key: &str);
}

fn put_pair(out: &mut Vec<u8>, tag: u64, key: &str, put_value: impl FnOnce(&mut Vec<u8>)) {
    wire::put_message(out, tag, |out| {
        Value::Bytes(key.as_bytes()).put(KEY, out);
        wire::put_message(out, VALUE, put_value);
    });
}

impl PutAttribute for str {
    fn put(&self, out: &mut Vec<u8>, tag: u64, key: &str) {
        put_text(out, tag, key, self);
    }
}

impl PutAttribute for String {
    fn put(&self, out: &mut Vec<u8>, tag: u64, key: &str) {
        put_text(out, tag, key, self);
    }
}

impl PutAttribute for bool {
    fn put(&self, out: &mut Vec<u8>, tag: u64, key: &str) {
        put_pair(out, tag, key, |out| Value::Varint((*self).into()).put(BOOL_VALUE, out));
    }
}

impl PutAttribute for i64 {
    fn put(&self, out: &mut Vec<u8>, tag: u64, key: &str) {
        put_pair(out, tag, key, |out| Value::Varint(*self as u64).put(INT_VALUE, out));
    }
}

impl PutAttribute for u64 {
    fn put(&self, out: &mut Vec<u8>, tag: u64, key: &str) {
        i64::try_from(*self).unwrap_or(i64::MAX).put(out, tag, key);
    }
}

impl PutAttribute for f64 {
    fn put(&self, out: &mut Vec<u8>, tag: u64, key: &str) {
        put_pair(out, tag, key, |out| Value::Fixed64(self.to_bits()).put(DOUBLE_VALUE, out));
    }
}

impl PutAttribute for Vec<String> {
    fn put(&self, out: &mut Vec<u8>, tag: u64, key: &str) {
        put_pair(out, tag, key, |out| {
            wire::put_message(out, ARRAY_VALUE, |out| {
                for text in self {
                    let element = Value::Bytes(text.as_bytes());
                    wire::put_message(out, VALUES, |out| element.put(STRING_VALUE, out));
                }
            });
        });
    }
}

impl<T: PutAttribute> PutAttribute for Option<T> {
    fn put(&self, out: &mut Vec<u8>, tag: u64, key: &str) {
        if let Some(value) = self {
            value.put(out, tag, key);
        }
    }
}

impl<T: PutAttribute + ?Sized> PutAttribute for &T {
    fn put(&self, out: &mut Vec<u8>, tag: u64, key: &str) {
        (**self).put(out, tag, key);
    }
}
