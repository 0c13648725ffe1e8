//! JSON's syntax, read straight into a buffer.
//!
//! Most of the CLI's bytes are strings with an escape every few characters. serde_json takes twice
//! as long over those, copies them once more, and refuses the lone surrogates that JavaScript writes.

use std::borrow::Cow;

const MAX_DEPTH: u32 = 128;

/// What should have come next.
pub struct Expected(pub &'static str);

pub type Result<T> = std::result::Result<T, Expected>;

#[derive(Clone)]
pub struct Cursor<'a> {
    rest: &'a [u8],
    depth: u32,
}

impl<'a> Cursor<'a> {
    pub fn new(json: &'a str) -> Self {
        Self { rest: json.as_bytes(), depth: 0 }
    }

    pub fn bytes_left(&self) -> usize {
        self.rest.len()
    }

    /// The first byte of the next token.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<u8> {
        if *self.rest.first()? <= b' ' {
            self.rest = self.rest.trim_ascii_start();
        }
        self.rest.first().copied()
    }

    #[inline(always)]
    fn take(&mut self, token: u8) -> bool {
        self.peek() == Some(token) && self.rest.split_off_first().is_some()
    }

    /// Takes exactly these bytes, if they come next.
    #[inline(always)]
    pub fn take_exactly<const N: usize>(&mut self, text: &[u8; N]) -> bool {
        let is_next = self.rest.first_chunk() == Some(text);
        self.rest = &self.rest[if is_next { N } else { 0 }..];
        is_next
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
        } else if self.depth == MAX_DEPTH {
            return Err(Expected("no more than 128 levels of nesting"));
        }
        self.depth += 1;
        let mut is_first = true;
        while !self.take(close) {
            if !std::mem::take(&mut is_first) && !self.take(b',') {
                return Err(Expected("a comma or a closing bracket"));
            }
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
        let is_part = |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.');
        let digits = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (word, rest) =
            self.rest.split_at(digits + self.rest[digits..].iter().take_while(is_part).count());
        let is_real = || str::from_utf8(word).is_ok_and(|word| word.parse::<f64>().is_ok());
        match word {
            // Python writes the last two.
            b"true" | b"false" | b"null" | b"NaN" | b"Infinity" => {}
            [b'-' | b'0'..=b'9', ..] if word.len() == digits || is_real() => {}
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
        if let Some(plain) = self.plain_string() {
            return Ok(plain.into());
        }
        let mut text = Vec::new();
        self.string_into(&mut text).map(|()| text.into())
    }

    pub fn string_into(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if !self.take(b'"') {
            return Err(Expected("a string"));
        }
        let mut rest = self.rest;
        loop {
            // Copying a fixed length and cutting it back is faster than copying the right length.
            let plain = match rest.first_chunk::<16>() {
                Some(chunk) => {
                    let (start, plain) = (out.len(), plain_length_of(chunk));
                    out.extend_from_slice(chunk);
                    out.truncate(start + plain);
                    plain
                }
                None => {
                    out.extend_from_slice(&rest[..plain_length(rest)]);
                    plain_length(rest)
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

/// The bytes before the first quote or backslash.
#[inline(always)]
fn plain_length(text: &[u8]) -> usize {
    let (chunks, tail) = text.as_chunks::<16>();
    for (index, chunk) in chunks.iter().enumerate() {
        if let plain @ ..16 = plain_length_of(chunk) {
            return index * 16 + plain;
        }
    }
    chunks.len() * 16 + tail.iter().take_while(|byte| !matches!(byte, b'"' | b'\\')).count()
}

/// Tests eight bytes at once: subtracting one from each sets the high bit of the first that is zero.
#[inline(always)]
fn plain_length_of(chunk: &[u8; 16]) -> usize {
    const ONES: u64 = u64::MAX / 255;
    let first_special = |word: u64| {
        let zeros = |word: u64| word.wrapping_sub(ONES) & !word & (ONES << 7);
        (zeros(word ^ (ONES * u64::from(b'"'))) | zeros(word ^ (ONES * u64::from(b'\\')))).trailing_zeros()
            as usize
            / 8
    };
    let both = u128::from_le_bytes(*chunk);
    match first_special(both as u64) {
        8 => 8 + first_special((both >> 64) as u64),
        plain => plain,
    }
}

/// Appends what the text after a backslash stands for, and gives the rest.
fn unescape<'a>(escape: &'a [u8], out: &mut Vec<u8>) -> Option<&'a [u8]> {
    let (letter, rest) = escape.split_first()?;
    out.push(match letter {
        b'n' => b'\n',
        b't' => b'\t',
        b'r' => b'\r',
        b'b' => 8,
        b'f' => 12,
        b'/' => b'/',
        _ => {
            let (character, rest) = code_point(escape)?;
            out.extend_from_slice(
                character.unwrap_or(char::REPLACEMENT_CHARACTER).encode_utf8(&mut [0; 4]).as_bytes(),
            );
            return Some(rest);
        }
    });
    Some(rest)
}

/// The character of `uXXXX`, or of a pair of them, and the rest. A lone surrogate is no character.
fn code_point(escape: &[u8]) -> Option<(Option<char>, &[u8])> {
    fn unit(escape: &[u8]) -> Option<(u16, &[u8])> {
        let (digits, rest) = escape.strip_prefix(b"u")?.split_first_chunk::<4>()?;
        let mut bytes = [0; 2];
        hex::decode_to_slice(digits, &mut bytes).ok().map(|()| (u16::from_be_bytes(bytes), rest))
    }
    let (first, rest) = unit(escape)?;
    let second = rest.strip_prefix(b"\\").and_then(unit);
    let character = char::decode_utf16([first].into_iter().chain(second.map(|(unit, _)| unit))).next()?.ok();
    let is_pair = character.is_some_and(|character| character.len_utf16() == 2);
    Some((character, second.filter(|_| is_pair).map_or(rest, |(_, rest)| rest)))
}

/// For serde_json: turns invalid UTF-8 and lone surrogates into U+FFFD.
pub fn mend_json(json: &[u8]) -> String {
    let (mut mended, mut rest) = (Vec::with_capacity(json.len()), json);
    while let Some(at) = memchr::memchr(b'\\', rest).filter(|at| at + 1 < rest.len()) {
        let (kept, after) = match code_point(&rest[at + 1..]) {
            Some((None, after)) => ([&rest[..at], br"\ufffd"], after),
            Some((_, after)) => ([&rest[..rest.len() - after.len()], b""], after),
            None => ([&rest[..at + 2], b""], &rest[at + 2..]),
        };
        kept.iter().for_each(|part| mended.extend_from_slice(part));
        rest = after;
    }
    mended.extend_from_slice(rest);
    String::from_utf8_lossy(&mended).into_owned()
}
