//! Protobuf fields, read in place and appended to a buffer.

use prost::encoding::{decode_varint, encode_varint};
use prost::length_delimiter_len;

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
        let value = match key & 7 {
            0 => Value::Varint(take_varint(&mut rest)?),
            1 => Value::Fixed64(u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?)),
            2 => {
                let length = usize::try_from(take_varint(&mut rest)?).ok()?;
                Value::Bytes(rest.split_off(..length)?)
            }
            5 => Value::Fixed32(u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?)),
            _ => return None,
        };
        let tag = Some(key >> 3).filter(|tag| (1..1 << 29).contains(tag))?;
        let raw = self.0.split_off(..self.0.len() - rest.len())?;
        Some(Field { tag, value, raw })
    }
}

#[inline(always)]
pub fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    match bytes.split_first()? {
        (&small, rest) if small < 0x80 => {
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
        Ok(small) if small < 0x80 => out.push(small),
        _ => encode_varint(number, out),
    }
}

impl Value<'_> {
    #[inline(always)]
    pub fn put(self, tag: u64, out: &mut Vec<u8>) {
        let wire_type = match self {
            Self::Varint(_) => 0,
            Self::Fixed64(_) => 1,
            Self::Bytes(_) => 2,
            Self::Fixed32(_) => 5,
        };
        put_varint(out, tag << 3 | wire_type);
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
    put_varint(out, tag << 3 | 2);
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
    put_varint(out, tag << 3 | 2);
    let slot = out.len();
    put_varint(out, guess as u64);
    let start = out.len();
    let result = fill(out);
    let (end, width) = (out.len(), length_delimiter_len(out.len() - start));
    if slot + width != start {
        out.resize(end.max(slot + width + end - start), 0);
        out.copy_within(start..end, slot + width);
        out.truncate(slot + width + end - start);
    }
    encode_varint((end - start) as u64, &mut &mut out[slot..]);
    result
}

/// Writes nested messages of unknown length, and makes room for all the long lengths in one move.
pub struct Nest {
    pub bytes: Vec<u8>,
    /// The place and the value of each length that needs more than its one byte.
    long: Vec<(usize, usize)>,
    /// The bytes that those need.
    owed: usize,
}

pub struct Opened {
    slot: usize,
    owed: usize,
}

impl Nest {
    pub fn with_capacity(bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(bytes), long: Vec::new(), owed: 0 }
    }

    #[inline(always)]
    pub fn open(&mut self, tag: u64) -> Opened {
        put_head(&mut self.bytes, tag, 0);
        Opened { slot: self.bytes.len() - 1, owed: self.owed }
    }

    #[inline(always)]
    pub fn close(&mut self, Opened { slot, owed }: Opened) {
        match self.bytes.len() - slot - 1 + self.owed - owed {
            length @ ..0x80 => self.bytes[slot] = length as u8,
            length => {
                self.long.push((slot, length));
                self.owed += length_delimiter_len(length) - 1;
            }
        }
    }

    pub fn finish(self) -> Vec<u8> {
        let Self { mut bytes, mut long, mut owed } = self;
        let mut end = bytes.len();
        bytes.resize(end + owed, 0);
        long.sort_unstable();
        for (slot, length) in long.into_iter().rev() {
            bytes.copy_within(slot + 1..end, slot + 1 + owed);
            (end, owed) = (slot, owed + 1 - length_delimiter_len(length));
            encode_varint(length as u64, &mut &mut bytes[slot + owed..]);
        }
        bytes
    }
}
