//! Quotes, escapes and the ends of values, in text that may be escaped any number of times.

/// How much of a value is read to decide whether it is a secret.
pub const SAMPLE_BYTES: usize = 256;

/// The byte at `at`, or 0 past the end.
pub fn byte(text: &[u8], at: usize) -> u8 {
    text.get(at).copied().unwrap_or(0)
}

pub fn rest(text: &[u8], at: usize) -> &[u8] {
    text.get(at..).unwrap_or_default()
}

/// The text up to a sample's length past `at`.
pub fn sampled(text: &[u8], at: usize) -> &[u8] {
    &text[..text.len().min(at + SAMPLE_BYTES)]
}

/// The end of the run of wanted bytes that starts at `at`.
pub fn skip(text: &[u8], at: usize, wanted: impl Fn(u8) -> bool) -> usize {
    at + rest(text, at).iter().take_while(|&&byte| wanted(byte)).count()
}

pub fn skip_spaces(text: &[u8], at: usize) -> usize {
    skip(text, at, |byte| matches!(byte, b' ' | b'\t'))
}

pub fn skip_backslashes(text: &[u8], at: usize) -> usize {
    skip(text, at, |byte| byte == b'\\')
}

/// Skips spaces and line breaks, escaped or not.
pub fn skip_blanks(text: &[u8], mut at: usize) -> usize {
    loop {
        at = skip(text, at, |byte| byte.is_ascii_whitespace());
        if !is_escaped_blank(text, at) {
            return at;
        }
        at = skip_backslashes(text, at) + 1;
    }
}

pub fn is_escaped_blank(text: &[u8], at: usize) -> bool {
    byte(text, at) == b'\\' && matches!(byte(text, skip_backslashes(text, at)), b'n' | b'r' | b't')
}

pub fn is_line_end(text: &[u8], at: usize) -> bool {
    matches!(byte(text, at), 0 | b'\n' | b'\r') || is_escaped_blank(text, at)
}

/// Every byte of a text comes by here, so it is looked up.
#[inline(always)]
pub fn is_name_byte(byte: u8) -> bool {
    static TABLE: [bool; 256] = {
        let mut table = [false; 256];
        let mut byte: u8 = 0;
        while byte.is_ascii() {
            table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.');
            byte += 1;
        }
        table
    };
    TABLE[usize::from(byte)]
}

/// Whether `word` is in a list of words that spaces divide, in any case.
pub fn is_among(word: &[u8], list: &str) -> bool {
    list.split_ascii_whitespace().any(|listed| word.eq_ignore_ascii_case(listed.as_bytes()))
}

/// A quotation mark, with the backslashes that escape it.
#[derive(Clone, Copy)]
pub struct Quote {
    pub mark: u8,
    backslashes: usize,
    pub end: usize,
}

impl Quote {
    pub fn at(text: &[u8], at: usize) -> Option<Self> {
        let mark_at = skip_backslashes(text, at);
        let mark = byte(text, mark_at);
        matches!(mark, b'"' | b'\'' | b'`').then_some(Self {
            mark,
            backslashes: mark_at - at,
            end: mark_at + 1,
        })
    }

    /// The quote right after a name. With another count of backslashes, some belong to the name.
    pub fn after_name(text: &[u8], name_end: usize) -> Option<Self> {
        Self::at(text, name_end).filter(|quote| (quote.backslashes + 1).is_power_of_two())
    }

    pub fn is_like(self, other: Self) -> bool {
        self.mark == other.mark && self.backslashes == other.backslashes
    }

    /// Whether what follows is what follows the end of a JSON string.
    pub fn may_close(self, text: &[u8]) -> bool {
        matches!(byte(text, self.end), b',' | b':' | b'}' | b']' | b' ' | b'\t')
            || is_line_end(text, self.end)
    }

    /// The end of the value that this quote opens: its twin, or the end of the line or of an outer string.
    pub fn value_end(self, text: &[u8]) -> usize {
        let mut at = self.end;
        while !matches!(byte(text, at), 0 | b'\n' | b'\r') {
            let escaped_at = skip_backslashes(text, at);
            let is_end = match Self::at(text, at) {
                Some(other) if other.mark == self.mark => !self.contains(other),
                Some(other) => other.mark == b'"' && other.may_close(text),
                None => escaped_at >= text.len() || self.is_line_break(escaped_at - at, text[escaped_at]),
            };
            if is_end {
                break;
            }
            at = escaped_at + 1;
        }
        at
    }

    /// Each level of escaping turns the `n` backslashes before a quote into `2n + 1`.
    fn contains(self, other: Self) -> bool {
        (other.backslashes + 1).is_multiple_of(2 * (self.backslashes + 1))
    }

    fn is_line_break(self, backslashes: usize, letter: u8) -> bool {
        let is_outside_the_value = self.mark != b'"' || backslashes <= self.backslashes;
        letter == b'n' && backslashes > 0 && is_outside_the_value
    }
}

/// The first blank or quote from `at` on, or the first place where `is_end` holds. An escape is never split.
pub fn word_end(text: &[u8], at: usize, is_end: impl Fn(usize) -> bool) -> usize {
    phrase_end(text, at, |at| byte(text, at) == b' ' || is_end(at))
}

/// Like [`word_end`], but spaces are part of it.
pub fn phrase_end(text: &[u8], mut at: usize, is_end: impl Fn(usize) -> bool) -> usize {
    loop {
        let escaped_at = skip_backslashes(text, at);
        let ends = matches!(byte(text, escaped_at), ..b' ' | b'"' | b'\'' | b'`');
        if ends || is_escaped_blank(text, at) || is_end(at) {
            return at;
        }
        at = escaped_at + 1;
    }
}
