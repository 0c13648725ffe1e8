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

/// The first `chars` characters.
pub fn prefix(text: &str, chars: usize) -> &str {
    if text.len() <= chars {
        return text;
    }
    text.char_indices().nth(chars).map_or(text, |(end, _)| &text[..end])
}
