//! JSON's syntax, read straight into a buffer.
//!
//! Most of the CLI's bytes are strings with an escape every few characters. serde_json takes twice
//! as long over those, copies them once more, and refuses the lone surrogates that JavaScript writes.

use std::borrow::Cow;

use super::DecodeError;

const MAX_DEPTH: u32 = 128;
/// Strings are searched in pieces of this size.
const CHUNK_BYTES: usize = size_of::<u128>();
const BACKSPACE: u8 = 0x08;
const FORM_FEED: u8 = 0x0C;

/// What should have come next.
pub struct Expected(pub &'static str);

pub type Result<T> = std::result::Result<T, Expected>;

/// Reads one whole value. Invalid UTF-8 becomes U+FFFD.
pub fn read<T>(
    json: &[u8],
    read_value: impl FnOnce(&mut Cursor<'_>) -> Result<T>,
) -> std::result::Result<T, DecodeError> {
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
    let text = simdutf8::basic::from_utf8(json).map_or_else(|_| String::from_utf8_lossy(json), Cow::from);
    let mut cursor = Cursor { rest: text.as_bytes(), depth: 0 };
    let expected = match read_value(&mut cursor) {
        Ok(value) if cursor.peek().is_none() => return Ok(value),
        Ok(_) => "the end",
        Err(Expected(expected)) => expected,
    };
    Err(DecodeError::Json { expected, at: text.len() - cursor.bytes_left() })
}

#[derive(Clone)]
pub struct Cursor<'a> {
    rest: &'a [u8],
    depth: u32,
}

impl<'a> Cursor<'a> {
    pub fn bytes_left(&self) -> usize {
        self.rest.len()
    }

    /// The first byte of the next token.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<u8> {
        if *self.rest.first()? <= b' ' {
            self.rest = after_whitespace(self.rest);
        }
        self.rest.first().copied()
    }

    #[inline(always)]
    fn take(&mut self, token: u8) -> bool {
        let is_next = self.peek() == Some(token);
        if is_next {
            self.rest = &self.rest[1..];
        }
        is_next
    }

    /// Takes exactly these bytes, if they come next.
    #[inline(always)]
    pub fn take_exactly<const N: usize>(&mut self, text: &[u8; N]) -> Option<()> {
        let (next, rest) = self.rest.split_first_chunk::<N>()?;
        if next != text {
            return None;
        }
        self.rest = rest;
        Some(())
    }

    /// Takes this text of a whole object, if it comes next.
    pub fn take_text(&mut self, object: &[u8]) -> bool {
        let rest = self.rest.strip_prefix(object).filter(|_| object.starts_with(b"{"));
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    /// Takes any value, and gives it as it is written.
    pub fn value_text(&mut self) -> Result<&'a [u8]> {
        self.peek();
        let start = self.rest;
        self.skip()?;
        Ok(&start[..start.len() - self.rest.len()])
    }

    /// Calls `each` with every key of the object that comes next. It must take the value.
    #[inline(always)]
    pub fn members(&mut self, mut each: impl FnMut(&mut Self, &[u8]) -> Result<()>) -> Result<()> {
        self.sequence(*b"{}", |cursor| {
            let key = cursor.string()?;
            if cursor.take(b':') { each(cursor, &key) } else { Err(Expected("a colon")) }
        })
    }

    #[inline(always)]
    pub fn elements(&mut self, each: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        self.sequence(*b"[]", each)
    }

    #[inline(always)]
    fn sequence(
        &mut self,
        [open, close]: [u8; 2],
        mut each: impl FnMut(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if !self.take(open) {
            return Err(Expected(if open == b'{' { "an object" } else { "a list" }));
        }
        if self.depth == MAX_DEPTH {
            return Err(Expected("no more than 128 levels of nesting"));
        }
        self.depth += 1;
        let mut is_first = true;
        while !self.take(close) {
            if !is_first && !self.take(b',') {
                return Err(Expected("a comma or a closing bracket"));
            }
            is_first = false;
            each(self)?;
        }
        self.depth -= 1;
        Ok(())
    }

    pub fn skip(&mut self) -> Result<()> {
        match self.peek() {
            Some(b'{') => self.members(|cursor, _| cursor.skip()),
            Some(b'[') => self.elements(Self::skip),
            Some(b'"') => self.skip_string(),
            _ => self.word().map(drop),
        }
    }

    fn skip_string(&mut self) -> Result<()> {
        let mut rest = self.rest.get(1..).unwrap_or_default();
        loop {
            rest = match &rest[plain_length(rest)..] {
                [b'\\', _, rest @ ..] => rest,
                [b'"', rest @ ..] => {
                    self.rest = rest;
                    return Ok(());
                }
                _ => return Err(Expected("the end of this string")),
            }
        }
    }

    /// A number, `true`, `false` or `null`.
    pub fn word(&mut self) -> Result<&'a [u8]> {
        let digits = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let others = self.rest[digits..].iter().take_while(|&&byte| is_part_of_word(byte)).count();
        let (word, rest) = self.rest.split_at(digits + others);
        match word {
            // Python writes the last two.
            b"true" | b"false" | b"null" | b"NaN" | b"Infinity" => {}
            [b'-' | b'0'..=b'9', ..] if others == 0 || is_float(word) => {}
            _ => return Err(Expected("a value")),
        }
        self.rest = rest;
        Ok(word)
    }

    /// Takes a string only if it has no escapes.
    #[inline(always)]
    pub fn plain_string(&mut self) -> Option<&'a [u8]> {
        let inside = self.rest.strip_prefix(b"\"")?;
        let (plain, rest) = inside.split_at(plain_length(inside));
        self.rest = rest.strip_prefix(b"\"")?;
        Some(plain)
    }

    #[inline(always)]
    pub fn string(&mut self) -> Result<Cow<'a, [u8]>> {
        self.peek();
        if let Some(plain) = self.plain_string() {
            return Ok(plain.into());
        }
        let mut text = Vec::new();
        self.string_into(&mut text)?;
        Ok(text.into())
    }

    pub fn string_into(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if !self.take(b'"') {
            return Err(Expected("a string"));
        }
        let mut rest = self.rest;
        loop {
            // Copying a fixed length and cutting it back is faster than copying the right length.
            let plain = match rest.first_chunk::<CHUNK_BYTES>() {
                Some(chunk) => {
                    let start = out.len();
                    let plain = plain_length_of(chunk);
                    out.extend_from_slice(chunk);
                    out.truncate(start + plain);
                    plain
                }
                None => {
                    let plain = plain_length(rest);
                    out.extend_from_slice(&rest[..plain]);
                    plain
                }
            };
            rest = match &rest[plain..] {
                [b'"', rest @ ..] => {
                    self.rest = rest;
                    return Ok(());
                }
                [b'\\', itself @ (b'\\' | b'"'), rest @ ..] => {
                    out.push(*itself);
                    rest
                }
                [b'\\', escape @ ..] => {
                    unescape(escape, out).ok_or(Expected("valid escapes in this string"))?
                }
                [] => return Err(Expected("the end of this string")),
                more => more,
            }
        }
    }
}

/// Indentation is taken a chunk at a time.
#[inline]
fn after_whitespace(mut text: &[u8]) -> &[u8] {
    const SPACES: u128 = u128::from_le_bytes([b' '; CHUNK_BYTES]);
    while let [b' ' | b'\n' | b'\r' | b'\t', rest @ ..] = text {
        let differences = rest.first_chunk().map_or(u128::MAX, |chunk| u128::from_le_bytes(*chunk) ^ SPACES);
        text = &rest[differences.trailing_zeros() as usize / 8..];
    }
    text
}

#[inline(always)]
fn is_part_of_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.')
}

fn is_float(word: &[u8]) -> bool {
    str::from_utf8(word).is_ok_and(|word| word.parse::<f64>().is_ok())
}

/// The bytes before the first quote or backslash.
#[inline(always)]
fn plain_length(text: &[u8]) -> usize {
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
    let byte = match letter {
        b'n' => b'\n',
        b't' => b'\t',
        b'r' => b'\r',
        b'b' => BACKSPACE,
        b'f' => FORM_FEED,
        b'/' => b'/',
        _ => {
            let (character, rest) = code_point(escape)?;
            let character = character.unwrap_or(char::REPLACEMENT_CHARACTER);
            out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            return Some(rest);
        }
    };
    out.push(byte);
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
