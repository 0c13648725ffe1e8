//! Unicode's direction controls, with which a text could reorder itself and what is shown beside it.
//!
//! Arabic and Hebrew letters carry their own direction, so they read right without the controls.

use std::borrow::Cow;

/// The characters with the property `Bidi_Control`.
fn is_control(character: char) -> bool {
    matches!(character, '\u{61C}' | '\u{200E}' | '\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// Text without direction controls. An override leaves a `�`, because ordinary writing needs none.
pub fn neutralised(text: &str) -> Cow<'_, str> {
    replace_controls(text, |control, out| {
        if matches!(control, '\u{202D}' | '\u{202E}') {
            out.push(char::REPLACEMENT_CHARACTER);
        }
    })
}

/// The same JSON value, with each direction control written as an escape.
pub fn escaped_in_json(json: &str) -> Cow<'_, str> {
    replace_controls(json, |control, out| out.push_str(&format!("\\u{:04x}", u32::from(control))))
}

fn replace_controls(text: &str, replace: fn(char, &mut String)) -> Cow<'_, str> {
    if text.is_ascii() || !text.contains(is_control) {
        return text.into();
    }
    let mut out = String::with_capacity(text.len());
    for character in text.chars() {
        if is_control(character) {
            replace(character, &mut out);
        } else {
            out.push(character);
        }
    }
    out.into()
}
