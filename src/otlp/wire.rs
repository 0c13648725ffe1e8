//! Protobuf fields, read in place and appended to a buffer.

use prost::encoding::{decode_varint, encode_varint};
use prost::length_delimiter_len;

// A field's key holds its tag, and in the low bits one of these wire types.
const VARINT: u64 = 0;
const FIXED64: u64 = 1;
const LENGTH_DELIMITED: u64 = 2;
const FIXED32: u64 = 5;
const WIRE_TYPE_BITS: u32 = 3;
const WIRE_TYPE_MASK: u64 = (1 << WIRE_TYPE_BITS) - 1;
const MAX_TAG: u64 = (1 << 29) - 1;
/// A number below this is a varint of one byte.
const ONE_BYTE_LIMIT: u8 = 0x80;

#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    Varint(u64),
    Fixed64(u64),
    Fixed32(u32),
    Bytes(&'a [u8]),
}

#[derive(Clone, Copy, Debug)]
pub struct Field<'a> {
    pub tag: u64,
    pub value: Value<'a>,
    /// The field as it was written, key included.
    pub raw: &'a [u8],
}

impl<'a> Field<'a> {
    pub fn bytes(&self, tag: u64) -> Option<&'a [u8]> {
        match self.value {
            Value::Bytes(bytes) if self.tag == tag => Some(bytes),
            _ => None,
        }
    }
}

/// The fields of a message, up to the first malformed one.
#[derive(Clone)]
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Iterator for Fields<'a> {
    type Item = Field<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Field<'a>> {
        let mut rest = self.0;
        let key = take_varint(&mut rest)?;
        let value = match key & WIRE_TYPE_MASK {
            VARINT => Value::Varint(take_varint(&mut rest)?),
            FIXED64 => Value::Fixed64(u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?)),
            LENGTH_DELIMITED => {
                let length = usize::try_from(take_varint(&mut rest)?).ok()?;
                Value::Bytes(rest.split_off(..length)?)
            }
            FIXED32 => Value::Fixed32(u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?)),
            _ => return None,
        };
        let tag = key >> WIRE_TYPE_BITS;
        if !(1..=MAX_TAG).contains(&tag) {
            return None;
        }
        let raw = self.0.split_off(..self.0.len() - rest.len())?;
        Some(Field { tag, value, raw })
    }
}

#[inline(always)]
pub fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    match bytes.split_first()? {
        (&small, rest) if small < ONE_BYTE_LIMIT => {
            *bytes = rest;
            Some(small.into())
        }
        _ => decode_varint(bytes).ok(),
    }
}

/// Every string, bytes or message field with this tag.
pub fn all(message: &[u8], tag: u64) -> impl Iterator<Item = &[u8]> + Clone {
    Fields(message).filter_map(move |field| field.bytes(tag))
}

/// The first such field, or protobuf's default for it.
#[inline]
pub fn first(message: &[u8], tag: u64) -> &[u8] {
    all(message, tag).next().unwrap_or_default()
}

#[inline(always)]
pub fn put_varint(out: &mut Vec<u8>, number: u64) {
    match u8::try_from(number) {
        Ok(small) if small < ONE_BYTE_LIMIT => out.push(small),
        _ => encode_varint(number, out),
    }
}

#[inline(always)]
fn put_key(out: &mut Vec<u8>, tag: u64, wire_type: u64) {
    put_varint(out, (tag << WIRE_TYPE_BITS) | wire_type);
}

impl Value<'_> {
    #[inline(always)]
    pub fn put(self, tag: u64, out: &mut Vec<u8>) {
        let wire_type = match self {
            Self::Varint(_) => VARINT,
            Self::Fixed64(_) => FIXED64,
            Self::Bytes(_) => LENGTH_DELIMITED,
            Self::Fixed32(_) => FIXED32,
        };
        put_key(out, tag, wire_type);
        self.put_packed(out);
    }

    #[inline(always)]
    pub fn put_packed(self, out: &mut Vec<u8>) {
        match self {
            Self::Varint(number) => put_varint(out, number),
            Self::Fixed64(number) => out.extend(number.to_le_bytes()),
            Self::Fixed32(number) => out.extend(number.to_le_bytes()),
            Self::Bytes(bytes) => {
                put_varint(out, bytes.len() as u64);
                out.extend_from_slice(bytes);
            }
        }
    }
}

/// Appends what comes before the content of a message field.
#[inline(always)]
pub fn put_head(out: &mut Vec<u8>, tag: u64, length: usize) {
    put_key(out, tag, LENGTH_DELIMITED);
    put_varint(out, length as u64);
}

/// Appends a message field whose content `fill` writes.
#[inline]
pub fn put_message<T>(out: &mut Vec<u8>, tag: u64, fill: impl FnOnce(&mut Vec<u8>) -> T) -> T {
    put_message_of_about(0, out, tag, fill)
}

/// A good guess at the length spares moving the content to make room for it.
#[inline]
pub fn put_message_of_about<T>(
    guess: usize,
    out: &mut Vec<u8>,
    tag: u64,
    fill: impl FnOnce(&mut Vec<u8>) -> T,
) -> T {
    put_key(out, tag, LENGTH_DELIMITED);
    let length_at = out.len();
    put_varint(out, guess as u64);
    let guessed_start = out.len();
    let result = fill(out);
    let end = out.len();
    let length = end - guessed_start;
    let start = length_at + length_delimiter_len(length);
    if start != guessed_start {
        out.resize(end.max(start + length), 0);
        out.copy_within(guessed_start..end, start);
        out.truncate(start + length);
    }
    overwrite_length(&mut out[length_at..], length);
    result
}

#[inline]
fn overwrite_length(mut place: &mut [u8], length: usize) {
    encode_varint(length as u64, &mut place);
}

/// Writes nested messages of unknown length, and makes room for all the long lengths in one move.
pub struct Nest {
    pub bytes: Vec<u8>,
    long_lengths: Vec<LongLength>,
    /// The room that the long lengths need, beyond the one byte that each has.
    missing_bytes: usize,
}

/// A length that does not fit in the one byte that was left for it.
struct LongLength {
    at: usize,
    length: usize,
}

/// A message whose length is not yet written.
pub struct Opened {
    length_at: usize,
    missing_bytes_before: usize,
}

impl Nest {
    pub fn with_capacity(bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(bytes), long_lengths: Vec::new(), missing_bytes: 0 }
    }

    #[inline(always)]
    pub fn open(&mut self, tag: u64) -> Opened {
        put_head(&mut self.bytes, tag, 0);
        Opened { length_at: self.bytes.len() - 1, missing_bytes_before: self.missing_bytes }
    }

    #[inline(always)]
    pub fn close(&mut self, opened: Opened) {
        let written = self.bytes.len() - opened.length_at - 1;
        let missing_inside = self.missing_bytes - opened.missing_bytes_before;
        let length = written + missing_inside;
        if length < usize::from(ONE_BYTE_LIMIT) {
            self.bytes[opened.length_at] = length as u8;
        } else {
            self.long_lengths.push(LongLength { at: opened.length_at, length });
            self.missing_bytes += length_delimiter_len(length) - 1;
        }
    }

    /// Works from the back, so that each byte moves once.
    pub fn finish(mut self) -> Vec<u8> {
        let mut unmoved_end = self.bytes.len();
        let mut shift = self.missing_bytes;
        self.bytes.resize(unmoved_end + shift, 0);
        self.long_lengths.sort_unstable_by_key(|long| long.at);
        for LongLength { at, length } in self.long_lengths.into_iter().rev() {
            let content_start = at + 1;
            self.bytes.copy_within(content_start..unmoved_end, content_start + shift);
            unmoved_end = at;
            shift -= length_delimiter_len(length) - 1;
            overwrite_length(&mut self.bytes[at + shift..], length);
        }
        self.bytes
    }
}
