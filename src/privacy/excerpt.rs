//! Masked parts of a long text. Only their surroundings are searched for secrets, however long the text is.

use std::borrow::Cow;

use super::Secrets;
use crate::text::{abridge, cut, prefix, shares, suffix};

/// Masking looks this far past the beginning, so that a secret which straddles the cut is still recognised.
const LOOKAHEAD_BYTES: usize = 4096;
/// It looks further before the end, because a secret is known by its start, and a private key is long.
const LOOKBEHIND_BYTES: usize = 16_384;
const PRIVATE_KEY_END: &str = "PRIVATE KEY-----";

/// At most `chars` characters, from the start.
pub fn beginning(secrets: &Secrets, text: &str, chars: usize) -> String {
    cut(&mask_start(secrets, text, chars).masked, chars)
}

/// At most `chars` characters, laid out as by [`abridge`].
pub fn both_ends(secrets: &Secrets, text: &str, chars: usize) -> String {
    if text.len() <= prefix(text, chars).len() + LOOKAHEAD_BYTES + LOOKBEHIND_BYTES {
        return abridge(&secrets.mask(text), chars);
    }
    let start = mask_start(secrets, text, chars);
    if start.is_whole_text {
        return abridge(&start.masked, chars);
    }
    let (head, tail) = shares(chars);
    format!("{}…{}", prefix(&start.masked, head), mask_end(secrets, text, tail))
}

struct Start<'t> {
    masked: Cow<'t, str>,
    is_whole_text: bool,
}

/// The whole text, or enough of it that the first `chars` characters are safe to show.
fn mask_start<'t>(secrets: &Secrets, text: &'t str, chars: usize) -> Start<'t> {
    // A mask is shorter than its secret, so it can pull text from beyond the cut into view.
    let mut reach = prefix(text, chars).len();
    loop {
        let window = &text[..text.floor_char_boundary(reach + LOOKAHEAD_BYTES)];
        let masked = secrets.mask(window);
        let margin = masked.len() - prefix(&masked, chars).len();
        let is_whole_text = window.len() == text.len();
        if is_whole_text || margin >= LOOKAHEAD_BYTES / 2 {
            return Start { masked, is_whole_text };
        }
        reach = window.len() * 2;
    }
}

/// The last `chars` characters, or as many of them as are safe to show.
fn mask_end(secrets: &Secrets, text: &str, chars: usize) -> String {
    let reach = suffix(text, chars).len() + LOOKBEHIND_BYTES;
    let window = &text[text.floor_char_boundary(text.len().saturating_sub(reach))..];
    let masked = secrets.mask(window);
    suffix(&masked[doubtful_bytes(&masked)..], chars).to_owned()
}

/// How much of a masked window may be the rest of a secret that began before it.
fn doubtful_bytes(masked: &str) -> usize {
    let margin = masked.floor_char_boundary(LOOKBEHIND_BYTES / 2);
    let first_word = masked.bytes().take_while(|byte| byte.is_ascii_graphic() && *byte != b'"').count();
    let private_key = masked.rfind(PRIVATE_KEY_END).map_or(0, |at| at + PRIVATE_KEY_END.len());
    margin.max(first_word).max(private_key)
}
