//! Protobuf fields, read in place and appended to a buffer.

use prost::encoding::{decode_varint, encode_varint};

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

    #[inline]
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

#[inline]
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
pub fn first(message: &[u8], tag: u64) -> &[u8] {
    all(message, tag).next().unwrap_or_default()
}

#[inline]
pub fn put_varint(out: &mut Vec<u8>, number: u64) {
    match u8::try_from(number) {
        Ok(small) if small < 0x80 => out.push(small),
        _ => encode_varint(number, out),
    }
}

impl Value<'_> {
    #[inline]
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

    #[inline]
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

/// Appends a message field whose content `fill` writes.
#[inline]
pub fn put_message<T>(out: &mut Vec<u8>, tag: u64, fill: impl FnOnce(&mut Vec<u8>) -> T) -> T {
    put_varint(out, tag << 3 | 2);
    let slot = out.len();
    out.push(0);
    let result = fill(out);
    match u8::try_from(out.len() - slot - 1) {
        Ok(length) if length < 0x80 => out[slot] = length,
        _ => widen_length(out, slot),
    }
    result
}

fn widen_length(out: &mut Vec<u8>, slot: usize) {
    let end = out.len();
    let mut buffer = [0; 10];
    let mut unused = &mut buffer[..];
    encode_varint((end - slot - 1) as u64, &mut unused);
    let width = 10 - unused.len();
    out.resize(end + width - 1, 0);
    out.copy_within(slot + 1..end, slot + width);
    out[slot..slot + width].copy_from_slice(&buffer[..width]);
}
