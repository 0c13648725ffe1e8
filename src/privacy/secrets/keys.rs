//! Which names announce a secret, and which values under them are none.

use super::syntax::{SAMPLE_BYTES, is_among};

/// What a key's name says of its value. Only the end of a name counts: `token_count` is a count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Key {
    /// Chosen by a person, so it can look like anything.
    Password,
    /// Made by a machine: one word, and not a short one.
    Token,
    /// As often harmless as not, so the value must look random.
    Ambiguous,
    Authorization,
    Cookie,
}

/// Words that name a secret even when glued to others, as in `PGPASSWORD`.
const ENDINGS: &[(&str, Key)] = &[
    ("password", Key::Password),
    ("passwd", Key::Password),
    ("passphrase", Key::Password),
    ("secret", Key::Token),
    ("apikey", Key::Token),
    ("accesskey", Key::Token),
    ("secretkey", Key::Token),
    ("privatekey", Key::Token),
    ("authorization", Key::Authorization),
];
const SECRET_KEYS: &str = "api access secret private account signing encryption master license subscription
    auth client app shared admin service";
const HARMLESS_KEYS: &str = "public pub publishable cache primary foreign sort partition idempotency object
    row hash commit routing";
const HARMLESS_TOKENS: &str = "page next continuation cancellation cancel eos bos pad unk sep cls mask stop
    start end first last max per";
/// Literals, types and settings that stand where a secret could.
const HARMLESS_VALUES: &str = "true false null nil none undefined yes no on off required optional string
    str text bytes int integer number bool boolean any object varchar include omit same-origin enabled disabled
    await new";
const MIN_TOKEN_BYTES: usize = 6;
/// A shorter number under a name such as `token` is a count or an index.
const MIN_TOKEN_DIGITS: usize = 10;
const MIN_RANDOM_BYTES: usize = 20;

impl Key {
    pub fn named(name: &[u8]) -> Option<Self> {
        // Nearly every word of a text comes by here, so most must leave at once.
        let name = trim_end(name, |byte| !byte.is_ascii_alphabetic());
        let ending = name.last_chunk::<3>()?.map(|byte| byte.to_ascii_lowercase());
        match &ending {
            b"ord" | b"swd" | b"ase" | b"ret" | b"key" | b"ion" | b"ken" | b"pwd" | b"ass" | b"uth"
            | b"kie" | b"ial" | b"als" | b"sig" | b"ure" | b"ata" | b"rod" | b"dev" | b"pat" => {
                Self::by_words(name)
            }
            _ => None,
        }
    }

    fn by_words(name: &[u8]) -> Option<Self> {
        if let Some((_, key)) = ENDINGS.iter().find(|(ending, _)| ends_with(name, ending)) {
            return Some(*key);
        }
        let (before, word) = split_last_word(name);
        let (_, qualifier) = split_last_word(before);
        if ends_with(word, "token") {
            return (!is_among(qualifier, HARMLESS_TOKENS)).then_some(Self::Token);
        }
        if is_among(word, "key") && !is_among(qualifier, HARMLESS_KEYS) {
            return Some(if is_among(qualifier, SECRET_KEYS) { Self::Token } else { Self::Ambiguous });
        }
        // As in `SECRET_KEY_BASE`, `client-key-data` and `API_TOKEN_PROD`.
        if is_among(word, "base data prod dev") && is_among(qualifier, "key token secret password") {
            return Self::by_words(trim_end(before, |byte| !byte.is_ascii_alphabetic()));
        }
        let words = [
            ("pass pwd", Self::Password),
            ("cookie", Self::Cookie),
            ("auth credential credentials sig signature pat", Self::Ambiguous),
        ];
        words.into_iter().find(|(list, _)| is_among(word, list)).map(|(_, key)| key)
    }

    /// Whether a literal value under this key is a secret.
    pub fn holds_secret(self, value: &[u8]) -> bool {
        let value = &value[..value.len().min(SAMPLE_BYTES)];
        if is_placeholder(value) || is_among(value, HARMLESS_VALUES) {
            return false;
        }
        let is_count =
            value.len() < MIN_TOKEN_DIGITS && value.iter().all(|byte| b"0123456789.,".contains(byte));
        match self {
            Self::Password => true,
            Self::Token => value.len() >= MIN_TOKEN_BYTES && !is_count && !value.contains(&b' '),
            Self::Ambiguous => looks_random(value),
            Self::Authorization => value.len() >= MIN_TOKEN_BYTES,
            Self::Cookie => value.contains(&b'='),
        }
    }
}

/// Nothing, a variable, a template's hole, a row of stars, or the place where the secret is kept.
pub fn is_placeholder(value: &[u8]) -> bool {
    const STARTS: [&str; 14] = [
        "${", "$(", "{{", "%(", "#{", "./", "../", "~/", "/home/", "/Users/", "/run/", "/etc/", "/tmp/",
        "/var/",
    ];
    match value {
        [b'<', .., b'>'] | [b'{', .., b'}'] | [b'%', .., b'%'] | b"%s" => true,
        [b'$', name @ ..] if is_variable(name) => true,
        _ => {
            value.iter().all(|byte| b"*.-? ".contains(byte))
                || STARTS.iter().any(|start| value.starts_with(start.as_bytes()))
        }
    }
}

fn is_variable(name: &[u8]) -> bool {
    name.iter().all(|byte| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_'))
        || name.iter().all(|byte| byte.is_ascii_alphabetic() || *byte == b'_')
}

/// Long, and with digits among the letters, unlike `cache_creation_5m`. An id or a commit hash stays.
fn looks_random(value: &[u8]) -> bool {
    let is_encoded = value.iter().all(|byte| byte.is_ascii_alphanumeric() || b"+/=_-%:".contains(byte));
    let is_commit = value.len() == 40 && value.iter().all(u8::is_ascii_hexdigit);
    let digit_runs =
        value.windows(2).filter(|pair| pair[0].is_ascii_alphabetic() && pair[1].is_ascii_digit());
    let longest_word = value.split(|byte| b"_-:".contains(byte)).map(<[u8]>::len).max().unwrap_or(0);
    value.len() >= MIN_RANDOM_BYTES
        && is_encoded
        && !is_commit
        && longest_word > 12
        && digit_runs.count() >= 2
}

/// Splits `db_password`, `dbPassword`, `DB-PASSWORD` and the like.
fn split_last_word(name: &[u8]) -> (&[u8], &[u8]) {
    let name = trim_end(name, |byte| !byte.is_ascii_alphabetic());
    let before_small = trim_end(name, |byte| byte.is_ascii_lowercase());
    let start = match before_small.last() {
        _ if before_small.len() == name.len() => trim_end(name, |byte| byte.is_ascii_uppercase()).len(),
        Some(b'A'..=b'Z') => before_small.len() - 1,
        _ => before_small.len(),
    };
    name.split_at(start)
}

fn trim_end(name: &[u8], unwanted: impl Fn(u8) -> bool) -> &[u8] {
    &name[..name.iter().rposition(|&byte| !unwanted(byte)).map_or(0, |last| last + 1)]
}

fn ends_with(name: &[u8], ending: &str) -> bool {
    name[name.len().saturating_sub(ending.len())..].eq_ignore_ascii_case(ending.as_bytes())
}
