//! Secrets that a name announces: in env files, JSON, YAML, TOML, XML, flags, headers and URLs.

use std::ops::Range;

use base64::Engine;
use memchr::memmem;

use super::Found;
use super::keys::{Key, is_placeholder};
use super::syntax::{
    Quote, SAMPLE_BYTES, byte, is_among, is_line_end, is_name_byte, phrase_end, rest, sampled, skip,
    skip_blanks, skip_spaces, word_end,
};

const SCHEMES: &str = "basic bearer token bot apikey api-key key negotiate ntlm ssws oauth";

/// How a value is tied to its key, which says how likely it is to be code or prose.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    /// `KEY=value`
    Tight,
    /// `key: value`, `key = value` or `--key value`
    Loose,
    /// `"key": value`
    Member,
    /// `<key>value</key>`
    Element,
}

struct Assignment<'t> {
    text: &'t [u8],
    name: Range<usize>,
    key: Key,
    form: Form,
    value_at: usize,
}

pub fn find(text: &[u8], secrets: &mut Vec<Found>) {
    let mut at = 0;
    while at < text.len() {
        let mut start = skip(text, at, |byte| !is_name_byte(byte));
        let end = skip(text, start, is_name_byte);
        // The letter of an escaped line break is no part of the name after it.
        if byte_before(text, start) == b'\\' && matches!(byte(text, start), b'n' | b'r' | b't') {
            start += 1;
        }
        at = end;
        if let Some(secret) = secret_after(text, start..end) {
            at = at.max(secret.range.end);
            secrets.push(secret);
        }
    }
}

fn secret_after(text: &[u8], name: Range<usize>) -> Option<Found> {
    match &text[name.clone()] {
        b"Bearer" | b"bearer" | b"BEARER" => bearer_token(text, name.end).map(Found::from),
        b"Basic" | b"basic" | b"BASIC" => basic_credentials(text, name.end).map(Found::from),
        b"-u" | b"--user" | b"--proxy-user" => curl_password(text, name.end).map(Found::from),
        word => Assignment::read(text, name, Key::named(word)?)?.secret(),
    }
}

impl<'t> Assignment<'t> {
    fn read(text: &'t [u8], name: Range<usize>, key: Key) -> Option<Self> {
        let near = sampled(text, name.end);
        let (form, value_at) = after_separator(near, name.end)
            .or_else(|| after_tag(near, &name))
            .or_else(|| after_flag(near, &name))
            .or_else(|| after_value_key(near, name.end))?;
        Some(Self { text, name, key, form, value_at })
    }

    fn secret(&self) -> Option<Found> {
        // Python puts a letter before some strings, as in `b"…"`.
        let has_letter = matches!(rest(self.text, self.value_at), [b'b' | b'r', b'"' | b'\'' | b'\\', ..]);
        let quote_at = self.value_at + usize::from(has_letter);
        match Quote::at(sampled(self.text, quote_at), quote_at) {
            // In `["password:", "x"]` the quote opens nothing.
            Some(quote) if quote.may_close(self.text) && !self.is_member_quoted_with(quote) => None,
            Some(quote) => self.quoted(quote).map(Found::from),
            None => self.bare(),
        }
    }

    fn is_member_quoted_with(&self, quote: Quote) -> bool {
        self.form == Form::Member && Quote::at(self.text, self.name.end).is_some_and(|own| own.is_like(quote))
    }

    fn quoted(&self, quote: Quote) -> Option<Range<usize>> {
        let near = sampled(self.text, quote.end);
        let start = self.after_scheme(quote.end);
        let sample = near.get(start..quote.value_end(near))?;
        self.key.holds_secret(sample).then(|| start..quote.value_end(self.text))
    }

    fn bare(&self) -> Option<Found> {
        let start = self.after_scheme(self.value_at);
        let sample = start..self.bare_end(sampled(self.text, start), start);
        let value = self.text.get(sample.clone())?;
        let has_scheme = start > self.value_at;
        if !self.key.holds_secret(value) || !has_scheme && self.is_code_or_prose(sample) {
            return None;
        }
        let range = start..self.bare_end(self.text, start);
        let quote = match Quote::at(self.text, self.name.end) {
            Some(quote) if self.form == Form::Member => self.name.end..quote.end,
            _ => 0..0,
        };
        Some(Found { range, quote })
    }

    /// The word `Basic` or `Bearer` is no secret, and tells the reader what was there.
    fn after_scheme(&self, at: usize) -> usize {
        let near = sampled(self.text, at);
        let end = skip(near, at, is_name_byte);
        if !near.get(at..end).is_some_and(|word| is_among(word, SCHEMES)) || self.key == Key::Password {
            return at;
        }
        match rest(near, end) {
            [b' ', ..] => skip_spaces(near, end),
            [b'%', b'2', b'0', ..] => end + 3,
            _ => at,
        }
    }

    fn bare_end(&self, text: &[u8], start: usize) -> usize {
        let is_in_query = matches!(byte_before(text, self.name.start), b'?' | b'&');
        let end = match self.form {
            Form::Member => return word_end(text, start, |at| b",}]".contains(&byte(text, at))),
            Form::Element => return phrase_end(text, start, |at| byte(text, at) == b'<'),
            _ if self.key == Key::Cookie => phrase_end(text, start, |_| false),
            _ if is_in_query => word_end(text, start, |at| b"&#<".contains(&byte(text, at))),
            _ => word_end(text, start, |at| starts_next_field(text, at)),
        };
        let closers = text[start..end].iter().rev().take_while(|byte| b",;:)]}".contains(byte));
        end - closers.count()
    }

    /// Without quotes, a value may be an expression, a type or the next word of a sentence.
    fn is_code_or_prose(&self, range: Range<usize>) -> bool {
        let value = &self.text[range.clone()];
        let name = &self.text[self.name.clone()];
        let is_env = self.form == Form::Tight && !name.iter().any(u8::is_ascii_lowercase);
        if matches!(value, [b'[' | b'{' | b'(' | b'<' | b'|', ..]) && !is_env {
            return true;
        }
        if self.form == Form::Element || self.key == Key::Cookie && self.form == Form::Loose {
            return value.contains(&b'(');
        }
        let path_start = skip(value, 0, |byte| b"&*!@$".contains(&byte));
        let path_end =
            skip(value, path_start, |byte| byte.is_ascii_alphanumeric() || b"_.:?->".contains(&byte));
        let path = &value[path_start..path_end];
        let has_digit = path.iter().any(u8::is_ascii_digit);
        let is_qualified = path.iter().any(|byte| b"_.:>".contains(byte));
        if matches!(rest(value, path_end), [b'(' | b'[' | b'<', ..] | [b'!', b'(' | b'[', ..]) {
            return is_qualified || !has_digit;
        }
        if is_env || path_end < value.len() {
            return false;
        }
        let names_a_secret = Key::named(path).is_some();
        if has_digit {
            return names_a_secret && path.contains(&b'.');
        }

        let is_argument = matches!(byte(self.text, range.end), b',' | b')');
        if self.form == Form::Tight {
            return is_argument || is_qualified && names_a_secret || name.ends_with(value);
        }
        let after = skip_spaces(sampled(self.text, range.end), range.end);
        let is_last = is_line_end(self.text, after) || matches!(byte(self.text, after), b'#' | b'"' | b'\\');
        let is_short = self.key != Key::Password && value.len() < 16;
        let is_flag = name.starts_with(b"--") && self.key == Key::Password && byte(self.text, after) == b'-';
        let is_identifier = is_qualified || names_a_secret && value.iter().any(u8::is_ascii_uppercase);
        is_identifier || is_short || name.ends_with(value) || !(is_last || is_flag)
    }
}

/// `key=`, `key:`, `"key":`, `["key"] =`, `key :=`, `key =>` and `key: Type =`.
fn after_separator(text: &[u8], name_end: usize) -> Option<(Form, usize)> {
    let quote = Quote::after_name(text, name_end);
    let key_end = quote.map_or(name_end, |quote| quote.end + usize::from(byte(text, quote.end) == b']'));
    let at = skip_spaces(text, key_end);
    match rest(text, at) {
        [b'=', b'=' | b'~', ..] | [b':', b':', ..] => None,
        [b':', ..] if quote.is_some() => Some((Form::Member, skip_blanks(text, at + 1))),
        [b':', b'=', ..] | [b'=', b'>', ..] => Some((Form::Loose, skip_spaces(text, at + 2))),
        [b'=', ..] if at == name_end => Some((Form::Tight, at + 1)),
        [b'=', ..] => Some((Form::Loose, skip_spaces(text, at + 1))),
        [b':', b' ' | b'\t', ..] => Some((Form::Loose, after_type_or_block(text, skip_spaces(text, at + 1)))),
        // `https://token:x@host` is left to the rule for URLs.
        [b':', ..] if !is_user_of_url(text, at) => Some((Form::Loose, at + 1)),
        _ => None,
    }
}

fn is_user_of_url(text: &[u8], colon: usize) -> bool {
    text[colon..word_end(text, colon, |_| false)].contains(&b'@')
}

/// Skips the type in `key: str = "…"`, and the line break in YAML's `key: |`.
fn after_type_or_block(text: &[u8], at: usize) -> usize {
    let block_end = skip(text, at, |byte| b"|>-+".contains(&byte));
    if matches!(byte(text, at), b'|' | b'>') && is_line_end(text, block_end) {
        return skip_blanks(text, block_end);
    }
    let type_end = skip(text, at, |byte| byte.is_ascii_alphabetic() || byte == b'&');
    if rest(text, type_end).starts_with(b" = ") { type_end + 3 } else { at }
}

fn after_tag(text: &[u8], name: &Range<usize>) -> Option<(Form, usize)> {
    let is_tag = matches!(byte_before(text, name.start), b'<' | b':') && byte(text, name.end) == b'>';
    // `Vec<Token>` and `login <password>` have no closing tag.
    let end = phrase_end(text, name.end, |at| byte(text, at) == b'<');
    let is_closed = end == text.len() && end >= name.end + SAMPLE_BYTES || rest(text, end).starts_with(b"</");
    (is_tag && is_closed).then_some((Form::Element, name.end + 1))
}

/// `--key value`, `["--key", "value"]`, a Dockerfile's `ENV KEY value`, and `.netrc`.
fn after_flag(text: &[u8], name: &Range<usize>) -> Option<(Form, usize)> {
    let before = &text[name.start.saturating_sub(64)..name.start];
    let is_flag = text[name.clone()].starts_with(b"--");
    if byte(text, name.end) == b' ' {
        let at = skip_spaces(text, name.end);
        let is_netrc = &text[name.clone()] == b"password" && is_after_login(before);
        let has_value = (is_flag || is_netrc || before.ends_with(b"ENV ")) && byte(text, at) != b'-';
        return has_value.then_some((Form::Loose, at));
    }
    let comma = Quote::after_name(text, name.end)?.end;
    if !is_flag || byte(text, comma) != b',' {
        return None;
    }
    let at = skip_blanks(text, comma + 1);
    let quote = Quote::at(text, at)?;
    let is_key = Quote::at(text, quote.value_end(text)).is_some_and(|close| byte(text, close.end) == b':');
    (!is_key && byte(text, quote.end) != b'-').then_some((Form::Loose, at))
}

fn is_after_login(before: &[u8]) -> bool {
    memmem::find(before, b"machine ").is_some() && memmem::find(before, b"login ").is_some()
}

/// The name is itself a value, as in `name: KEY` above `value: …`, or `<add key="KEY" value="…">`.
fn after_value_key(text: &[u8], name_end: usize) -> Option<(Form, usize)> {
    let mut at = Quote::after_name(text, name_end).map_or(name_end, |quote| quote.end);
    at = skip_blanks(text, at + usize::from(byte(text, at) == b','));
    at = Quote::at(text, at).map_or(at, |quote| quote.end);
    let is_prose = at == name_end + 1 && byte(text, name_end) == b' ';
    let end = skip(text, at, is_name_byte);
    if is_prose || !is_among(text.get(at..end)?, "value") {
        return None;
    }
    // A number there could not be masked with the quotes of the name.
    after_separator(text, end).filter(|&(form, at)| form != Form::Member || Quote::at(text, at).is_some())
}

/// As in `a=1;b=2`, `a=1&b=2` and `a=1</p>`.
fn starts_next_field(text: &[u8], at: usize) -> bool {
    match byte(text, at) {
        b';' | b'&' | b',' => {
            let end = skip(sampled(text, at), at + 1, |byte| is_name_byte(byte) || byte == b' ');
            end > at + 1 && byte(text, end) == b'='
        }
        b'<' => byte(text, at + 1) == b'/',
        _ => false,
    }
}

fn bearer_token(text: &[u8], name_end: usize) -> Option<Range<usize>> {
    let token = word_after_space(text, name_end)?;
    let word = &text[token.clone()];
    let is_token = word.len() >= 16 || word.len() >= 6 && word.iter().any(u8::is_ascii_digit);
    is_token.then_some(token)
}

fn basic_credentials(text: &[u8], name_end: usize) -> Option<Range<usize>> {
    let encoded = word_after_space(sampled(text, name_end), name_end)?;
    let whole_groups = &text[encoded.start..encoded.end - encoded.len() % 4];
    let decoded = base64::engine::general_purpose::STANDARD.decode(whole_groups).ok()?;
    let is_login = decoded.contains(&b':') && decoded.iter().all(|byte| (b' '..=b'~').contains(byte));
    if is_login { word_after_space(text, name_end) } else { None }
}

fn word_after_space(text: &[u8], at: usize) -> Option<Range<usize>> {
    let start = if rest(text, at).starts_with(b"%20") { at + 3 } else { skip_spaces(text, at) };
    if start == at {
        return None;
    }
    let end = skip(text, start, |byte| is_name_byte(byte) || b"~+/".contains(&byte));
    Some(start..skip(text, end, |byte| byte == b'='))
}

/// Other programs take `-u user:group`.
fn curl_password(text: &[u8], flag_end: usize) -> Option<Range<usize>> {
    memmem::find(&text[flag_end.saturating_sub(SAMPLE_BYTES)..flag_end], b"curl ")?;
    let near = sampled(text, flag_end);
    let at = skip(near, flag_end, |byte| matches!(byte, b' ' | b'='));
    let quote = Quote::at(near, at).filter(|quote| !quote.may_close(near));
    let colon = word_end(near, quote.map_or(at, |quote| quote.end), |at| byte(near, at) == b':');
    if byte(near, colon) != b':' || is_placeholder(&near[colon + 1..word_end(near, colon + 1, |_| false)]) {
        return None;
    }
    Some(colon + 1..word_end(text, colon + 1, |_| false))
}

fn byte_before(text: &[u8], at: usize) -> u8 {
    at.checked_sub(1).map_or(0, |before| byte(text, before))
}
