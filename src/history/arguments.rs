//! A tool's arguments as fields. A preview has lost its middle, so it may no longer be JSON.

use serde_json::{Map, Value};

use crate::privacy::{FULL_CHARS, PREVIEW_CHARS};
use crate::text::shares;

/// An escape such as `\ud83d\ude00` that a cut has split is shorter than this.
const LONGEST_ESCAPE: usize = 12;
/// The name of the field for the end of a value whose own name was cut out.
const NAMELESS: &str = "…";

pub type Fields = Map<String, Value>;

/// The beginning and the end of a text that was shortened to fit a setting.
fn halves(text: &str) -> Option<(&str, &str, usize)> {
    [PREVIEW_CHARS, FULL_CHARS].into_iter().find_map(|limit| {
        let (head, _) = shares(limit);
        let (cut, _) = text.char_indices().nth(head)?;
        let (beginning, rest) = text.split_at(cut);
        let end = rest.strip_prefix('…')?;
        (text.chars().count() <= limit).then_some((beginning, end, limit))
    })
}

/// What to tell the reader of a text that was shortened.
pub fn cut_note(text: &str) -> Option<&'static str> {
    let (_, _, limit) = halves(text)?;
    Some(match limit {
        PREVIEW_CHARS => r#"Cut to a preview. The setting content = "full" keeps more, from then on."#,
        _ => "Cut to 32,768 characters, the most that any setting keeps.",
    })
}

/// `None` if the text is not a JSON object.
pub fn fields(text: &str) -> Option<Fields> {
    let Some((beginning, end, _)) = halves(text) else { return serde_json::from_str(text).ok() };
    // Even if it still parses, the cut may have joined the start of one value to the end of another.
    let mut fields = fields_before_cut(beginning)?;
    fields.extend(fields_after_cut(end));
    Some(fields)
}

fn fields_before_cut(text: &str) -> Option<Fields> {
    let ends = (1..=text.len()).rev().filter_map(|end| text.get(..end));
    let inside_string = ends.take(LONGEST_ESCAPE).map(|start| format!(r#"{start}…"}}"#));
    let between_members = text.rmatch_indices(",\"").filter_map(|(comma, _)| text.get(..comma));
    let mut attempts =
        inside_string.chain(between_members.take(LONGEST_ESCAPE).map(|start| format!("{start}}}")));
    attempts.find_map(|json| serde_json::from_str(&json).ok())
}

fn fields_after_cut(text: &str) -> Fields {
    let starts = (0..text.len()).filter_map(|start| text.get(start..));
    let inside_string = starts.take(LONGEST_ESCAPE).map(|end| format!(r#"{{"{NAMELESS}":"…{end}"#));
    let between_members = text.match_indices(",\"").filter_map(|(comma, _)| text.get(comma + 1..));
    let mut attempts =
        inside_string.chain(between_members.take(LONGEST_ESCAPE).map(|end| format!("{{{end}")));
    attempts.find_map(|json| serde_json::from_str(&json).ok()).unwrap_or_default()
}

/// A string without its quotes and escapes, and anything else as indented JSON.
pub fn shown(value: &Value) -> String {
    value.as_str().map_or_else(|| format!("{value:#}"), str::to_owned)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::text::abridge;

    #[test]
    fn a_preview_gives_its_fields_wherever_the_cut_falls() {
        for length in 150..260 {
            let whole = json!({"path": "a.py", "old": "é\"\n".repeat(40) + &"o".repeat(length), "new": "n\t".repeat(length), "all": true});
            let preview = abridge(&whole.to_string(), PREVIEW_CHARS);
            let fields = fields(&preview).unwrap();
            assert!(cut_note(&preview).unwrap().contains("content = \"full\""));
            assert_eq!([&fields["path"], &fields["all"]], [&whole["path"], &whole["all"]]);
            assert!(shown(&fields["old"]).starts_with("é\"\n") && shown(&fields["old"]).ends_with("o…"));
            assert!(shown(&fields[NAMELESS]).ends_with("n\tn\t"));
        }
    }
}
