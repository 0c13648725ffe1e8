//! Secrets that their own shape gives away: known prefixes, JWTs, private keys and passwords in URLs.

use std::ops::Range;
use std::sync::LazyLock;

use memchr::memmem;

use super::Found;
use super::keys::is_placeholder;
use super::prefixes::{DOTTED, FAMILIES, Family, URL_SAFE};
use super::syntax::{Quote, byte, rest, sampled, skip, skip_backslashes};

const BUCKETS: usize = 1 << 12;
/// Where a preview's window ends inside a candidate this long, the part that would decide is out of sight.
const UNDECIDED_BYTES: usize = 1024;

#[derive(Clone, Copy)]
enum Shape {
    Token(&'static Family),
    Jwt,
    PrivateKey,
    UrlPassword,
    AzureSecret,
    TerraformToken,
}

/// The text by which a shape is noticed.
struct Anchor {
    text: &'static [u8],
    shape: Shape,
}

/// Anchors by the hash of their first three bytes, so that one pass looks for all of them.
struct Index {
    is_used: [bool; BUCKETS],
    sorted: Vec<Anchor>,
}

static INDEX: LazyLock<Index> = LazyLock::new(|| {
    let mut anchors = vec![
        ("eyJ", Shape::Jwt),
        ("-----BEGIN ", Shape::PrivateKey),
        ("://", Shape::UrlPassword),
        ("7Q~", Shape::AzureSecret),
        ("8Q~", Shape::AzureSecret),
        (".atlasv1.", Shape::TerraformToken),
    ];
    for family in FAMILIES {
        anchors.extend(family.prefixes.split_whitespace().map(|prefix| (prefix, Shape::Token(family))));
    }
    let mut index = Index { is_used: [false; BUCKETS], sorted: Vec::new() };
    for (text, shape) in anchors {
        index.is_used[bucket(text.as_bytes())] = true;
        index.sorted.push(Anchor { text: text.as_bytes(), shape });
    }
    index.sorted.sort_by_key(|anchor| anchor.text);
    index
});

fn bucket(start: &[u8]) -> usize {
    let word = u32::from_le_bytes([start[0], start[1], start[2], 0]);
    (word.wrapping_mul(0x9E37_79B1) >> (32 - BUCKETS.ilog2())) as usize
}

pub fn find(text: &[u8], secrets: &mut Vec<Found>) {
    let index = &*INDEX;
    let mut at = 0;
    while let Some(offset) = rest(text, at).windows(3).position(|start| index.is_used[bucket(start)]) {
        at += offset;
        match index.secret_at(text, at) {
            Some(secret) => {
                at = secret.end;
                secrets.push(secret.into());
            }
            None => at += 1,
        }
    }
}

impl Index {
    fn secret_at(&self, text: &[u8], at: usize) -> Option<Range<usize>> {
        let here = &text[at..];
        if here[0].is_ascii_alphabetic() && !starts_word(text, at) {
            return None;
        }
        let first = self.sorted.partition_point(|anchor| anchor.text[..3] < here[..3]);
        self.sorted[first..]
            .iter()
            .take_while(|anchor| anchor.text[..3] == here[..3])
            .filter(|anchor| here.starts_with(anchor.text))
            .find_map(|anchor| anchor.shape.secret(text, at..at + anchor.text.len()))
    }
}

impl Shape {
    fn secret(self, text: &[u8], anchor: Range<usize>) -> Option<Range<usize>> {
        match self {
            Self::Token(family) => token(text, anchor, family),
            Self::Jwt => jwt(text, anchor.start),
            Self::PrivateKey => private_key(text, anchor),
            Self::UrlPassword => url_password(text, anchor.end),
            Self::AzureSecret => around(text, anchor, 3),
            Self::TerraformToken => around(text, anchor, 14),
        }
    }
}

/// A word also starts after `\n`, `\u003d`, `%20` and a terminal's colour code.
fn starts_word(text: &[u8], at: usize) -> bool {
    match &text[..at] {
        [.., b'\\', b'n' | b'r' | b't'] | [.., b'%', _, _] | [.., b'\\', b'u', _, _, _, _] => true,
        [.., b'[' | b';', b'0'..=b'9', b'm'] | [.., b'[' | b';', _, b'0'..=b'9', b'm'] => true,
        [.., before] => !before.is_ascii_alphanumeric(),
        [] => true,
    }
}

fn token(text: &[u8], prefix: Range<usize>, family: &Family) -> Option<Range<usize>> {
    let sample = &text[prefix.end..token_end(sampled(text, prefix.end), prefix.end, family.punctuation)];
    if sample.len() < family.min_bytes || is_words(sample) || !starts_word(text, prefix.start) {
        return None;
    }
    let start = if family.keeps_prefix { prefix.end } else { prefix.start };
    Some(start..token_end(text, prefix.end, family.punctuation))
}

fn token_end(text: &[u8], at: usize, punctuation: &str) -> usize {
    skip(text, at, |byte| byte.is_ascii_alphanumeric() || punctuation.as_bytes().contains(&byte))
}

/// As in `sk-learn-compatible-estimator`.
fn is_words(sample: &[u8]) -> bool {
    let mut words = sample.split(|byte| b"_-.".contains(byte));
    words.all(|word| word.len() < 16 && word.iter().all(u8::is_ascii_lowercase))
}

fn jwt(text: &[u8], start: usize) -> Option<Range<usize>> {
    let near = &text[..text.len().min(start + UNDECIDED_BYTES)];
    let header_end = token_end(near, start, URL_SAFE);
    let is_long = header_end == start + UNDECIDED_BYTES && text[start..].starts_with(b"eyJhbGci");
    let is_header = header_end >= start + 15 && byte(text, header_end) == b'.';
    let has_more = token_end(sampled(text, header_end), header_end, DOTTED) >= header_end + 10;
    (is_long || is_header && has_more).then(|| start..token_end(text, start, DOTTED))
}

/// A token whose mark comes after `lead` letters or digits.
fn around(text: &[u8], mark: Range<usize>, lead: usize) -> Option<Range<usize>> {
    let start = mark.start.checked_sub(lead)?;
    let has_lead = token_end(&text[..mark.start], start, "_-.~") == mark.start;
    if !has_lead || text[..start].ends_with(b"\\") {
        return None;
    }
    let end = token_end(text, mark.end, "_-.~");
    (end >= mark.end + 30).then_some(start..end)
}

/// To the end of the block, or of the string that holds a part of it.
fn private_key(text: &[u8], begin: Range<usize>) -> Option<Range<usize>> {
    let label_end = skip(sampled(text, begin.end), begin.end, is_label_byte);
    memmem::find(&text[begin.end..label_end], b"PRIVATE KEY")?;
    let mut at = label_end;
    while at < text.len() && Quote::at(text, at).is_none_or(|quote| quote.mark != b'"') {
        if text[at..].starts_with(b"-----END ") {
            let label_end = skip(text, at + "-----END ".len(), is_label_byte);
            return Some(begin.start..skip(text, label_end, |byte| byte == b'-'));
        }
        at = skip_backslashes(text, at) + 1;
    }
    Some(begin.start..at.min(text.len()))
}

fn is_label_byte(byte: u8) -> bool {
    matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b' ')
}

/// The next `://` ends the search, so no byte is read twice.
fn url_password(text: &[u8], start: usize) -> Option<Range<usize>> {
    let end = skip(text, start, |byte| byte > b' ' && !b"/\"\\".contains(&byte));
    let authority = &text[start..end];
    let colon = authority.iter().position(|byte| b":@".contains(byte)).filter(|&at| authority[at] == b':')?;
    let is_cut_off = end == text.len() && authority.len() >= UNDECIDED_BYTES;
    let at_sign =
        authority.iter().rposition(|&byte| byte == b'@').or(is_cut_off.then_some(authority.len()))?;
    let password = start + colon + 1..start + at_sign;
    (!is_placeholder(&text[password.clone()])).then_some(password)
}
