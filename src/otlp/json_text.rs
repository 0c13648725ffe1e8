//! JSON's syntax, read straight into a buffer.

use std::borrow::Cow;

use super::json_string::{self, plain_length};
use super::{DecodeError, repeated_lists};

const MAX_DEPTH: u32 = 128;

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
        self.rest = if self.rest.starts_with(b"[{") {
            repeated_lists::read_to_end(self.rest, out)?
        } else {
            json_string::read_to_end(self.rest, out)?
        };
        Ok(())
    }
}

/// A short cut for the commonest number: digits alone.
#[inline]
pub fn digits(text: &[u8]) -> Option<u64> {
    if text.is_empty() {
        return None;
    }
    let mut number: u64 = 0;
    for &byte in text {
        let digit = char::from(byte).to_digit(10)?;
        number = number.checked_mul(10)?.checked_add(digit.into())?;
    }
    Some(number)
}

/// Indentation is taken a chunk at a time.
#[inline]
fn after_whitespace(mut text: &[u8]) -> &[u8] {
    const SPACES: u128 = u128::from_le_bytes([b' '; _]);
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
