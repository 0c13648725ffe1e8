//! Text for people: how it is shortened, formatted and kept in files that they edit.

pub mod direction;
pub mod file;
pub mod format;

/// At most `chars` characters, the last of them `…` if there were more.
pub fn cut(text: &str, chars: usize) -> String {
    if prefix(text, chars).len() == text.len() {
        text.to_owned()
    } else {
        format!("{}…", prefix(text, chars.saturating_sub(1)))
    }
}

/// At most `chars` characters: if there were more, the beginning, `…` and the end.
pub fn abridge(text: &str, chars: usize) -> String {
    if prefix(text, chars).len() == text.len() {
        return text.to_owned();
    }
    let (head, tail) = shares(chars);
    format!("{}…{}", prefix(text, head), suffix(text, tail))
}

/// How many characters an abridged text of `chars` has before its `…`, and how many after.
pub fn shares(chars: usize) -> (usize, usize) {
    let kept = chars.saturating_sub(1);
    let tail = kept * 2 / 5;
    (kept - tail, tail)
}

/// The first `chars` characters.
pub fn prefix(text: &str, chars: usize) -> &str {
    if text.len() <= chars {
        return text;
    }
    text.char_indices().nth(chars).map_or(text, |(end, _)| &text[..end])
}

/// The last `chars` characters.
pub fn suffix(text: &str, chars: usize) -> &str {
    let start = text.char_indices().rev().take(chars).last().map_or(text.len(), |(start, _)| start);
    &text[start..]
}
