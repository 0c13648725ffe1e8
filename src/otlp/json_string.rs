//! The inside of JSON strings.
//!
//! Most of the CLI's bytes are strings with an escape every few characters. serde_json takes twice
//! as long over those, copies them once more, and refuses the lone surrogates that JavaScript writes.

use super::json_text::{Expected, Result};

/// Strings are searched in pieces of this size.
const CHUNK_BYTES: usize = size_of::<u128>();
const BUFFER_BYTES: usize = 240;

/// What each letter stands for after a backslash, or zero.
static ESCAPED: [u8; 256] = {
    let mut table = [0; 256];
    table[b'"' as usize] = b'"';
    table[b'\\' as usize] = b'\\';
    table[b'/' as usize] = b'/';
    table[b'b' as usize] = 0x08;
    table[b'f' as usize] = 0x0C;
    table[b'n' as usize] = b'\n';
    table[b'r' as usize] = b'\r';
    table[b't' as usize] = b'\t';
    table
};

/// Appends the string that `rest` is in the middle of. Returns what follows its closing quote.
pub fn read_to_end<'a>(mut rest: &'a [u8], out: &mut Vec<u8>) -> Result<&'a [u8]> {
    // Copying a fixed length and then overwriting some of it is faster than copying the right length.
    let mut buffer = [0; BUFFER_BYTES + CHUNK_BYTES];
    loop {
        let mut filled = 0;
        while filled < BUFFER_BYTES
            && let Some(chunk) = rest.first_chunk()
        {
            let plain = plain_length_of(chunk);
            buffer[filled..filled + CHUNK_BYTES].copy_from_slice(chunk);
            filled += plain;
            rest = &rest[plain..];
            match rest {
                _ if plain == CHUNK_BYTES => {}
                [b'\\', letter, after @ ..] if ESCAPED[usize::from(*letter)] != 0 => {
                    buffer[filled] = ESCAPED[usize::from(*letter)];
                    filled += 1;
                    rest = after;
                }
                _ => break,
            }
        }
        out.extend_from_slice(&buffer[..filled]);
        rest = match rest {
            [b'"', after @ ..] => return Ok(after),
            [b'\\', escape @ ..] => unescape(escape, out).ok_or(Expected("valid escapes in this string"))?,
            [byte, after @ ..] => {
                out.push(*byte);
                after
            }
            [] => return Err(Expected("the end of this string")),
        }
    }
}

/// The bytes before the first quote or backslash.
#[inline(always)]
pub fn plain_length(text: &[u8]) -> usize {
    let (chunks, tail) = text.as_chunks::<CHUNK_BYTES>();
    for (index, chunk) in chunks.iter().enumerate() {
        let plain = plain_length_of(chunk);
        if plain < CHUNK_BYTES {
            return index * CHUNK_BYTES + plain;
        }
    }
    chunks.len() * CHUNK_BYTES + tail.iter().take_while(|byte| !matches!(byte, b'"' | b'\\')).count()
}

#[inline(always)]
fn plain_length_of(chunk: &[u8; CHUNK_BYTES]) -> usize {
    let halves = u128::from_le_bytes(*chunk);
    let in_first_half = plain_length_of_eight(halves as u64);
    if in_first_half < 8 {
        return in_first_half;
    }
    8 + plain_length_of_eight((halves >> 64) as u64)
}

#[inline(always)]
fn plain_length_of_eight(bytes: u64) -> usize {
    let marks = mark_first(b'"', bytes) | mark_first(b'\\', bytes);
    marks.trailing_zeros() as usize / 8
}

/// Sets the high bit of the first of eight bytes that is `wanted`, and of none before it.
#[inline(always)]
fn mark_first(wanted: u8, bytes: u64) -> u64 {
    const LOW_BITS: u64 = 0x0101_0101_0101_0101;
    const HIGH_BITS: u64 = 0x8080_8080_8080_8080;
    let zero_where_wanted = bytes ^ (LOW_BITS * u64::from(wanted));
    // Subtracting one turns on the high bit of a byte that is zero.
    zero_where_wanted.wrapping_sub(LOW_BITS) & !zero_where_wanted & HIGH_BITS
}

/// Appends what the text after a backslash stands for, and gives the rest.
fn unescape<'a>(escape: &'a [u8], out: &mut Vec<u8>) -> Option<&'a [u8]> {
    let (letter, rest) = escape.split_first()?;
    let byte = ESCAPED[usize::from(*letter)];
    if byte != 0 {
        out.push(byte);
        return Some(rest);
    }
    let (character, rest) = code_point(escape)?;
    let character = character.unwrap_or(char::REPLACEMENT_CHARACTER);
    out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
    Some(rest)
}

/// The character of `uXXXX`, or of a pair of them, and the rest. A lone surrogate is no character.
fn code_point(escape: &[u8]) -> Option<(Option<char>, &[u8])> {
    let (first, after_first) = utf16_unit(escape)?;
    if let Some(character) = char::from_u32(first.into()) {
        return Some((Some(character), after_first));
    }
    if let Some((second, after_second)) = after_first.strip_prefix(b"\\").and_then(utf16_unit)
        && let Some(Ok(character)) = char::decode_utf16([first, second]).next()
    {
        return Some((Some(character), after_second));
    }
    Some((None, after_first))
}

/// The number in `uXXXX`, and the rest.
fn utf16_unit(escape: &[u8]) -> Option<(u16, &[u8])> {
    let (digits, rest) = escape.strip_prefix(b"u")?.split_first_chunk::<4>()?;
    let mut bytes = [0; 2];
    hex::decode_to_slice(digits, &mut bytes).ok()?;
    Some((u16::from_be_bytes(bytes), rest))
}

/// For serde_json: turns invalid UTF-8 and lone surrogates into U+FFFD.
pub fn mend_json(json: &[u8]) -> String {
    let mut mended = Vec::with_capacity(json.len());
    let mut rest = json;
    while let Some(backslash) = memchr::memchr(b'\\', rest)
        && backslash + 1 < rest.len()
    {
        let escape = &rest[backslash + 1..];
        rest = match code_point(escape) {
            Some((None, after)) => {
                mended.extend_from_slice(&rest[..backslash]);
                mended.extend_from_slice(br"\ufffd");
                after
            }
            Some((Some(_), after)) => {
                mended.extend_from_slice(&rest[..rest.len() - after.len()]);
                after
            }
            None => {
                let (through_escape, after) = rest.split_at(backslash + 2);
                mended.extend_from_slice(through_escape);
                after
            }
        };
    }
    mended.extend_from_slice(rest);
    String::from_utf8_lossy(&mended).into_owned()
}
