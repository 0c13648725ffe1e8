//! The words of a search, and the span of a session that has most of them.

use serde::Serialize;

use super::Reader;
use crate::store::Result;
use crate::store::chunks::{request_in, rows_of};
use crate::store::spans::spans_in;
use crate::text::{format, suffix};

/// Each word costs a scan, so further ones are searched for together with the last.
const MAX_WORDS: usize = 12;
const EXCERPT_CHARS: usize = 120;
const CHARS_BEFORE_WORD: usize = 30;

/// In lower case.
pub struct Words(Vec<String>);

#[derive(Serialize)]
pub struct Hit {
    pub span_id: String,
    pub excerpt: String,
}

impl Words {
    pub fn of(text: &str) -> Self {
        let text = text.to_lowercase();
        let words = text.splitn(MAX_WORDS, char::is_whitespace).map(str::trim);
        Self(words.filter(|word| !word.is_empty()).map(str::to_owned).collect())
    }

    pub fn iter(&self) -> impl Iterator<Item = &String> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn are_all_in(&self, text: &str) -> bool {
        self.count_in(text) == self.0.len()
    }

    fn count_in(&self, text: &str) -> usize {
        let text = text.to_lowercase();
        self.iter().filter(|word| text.contains(*word)).count()
    }

    /// A line of the text, from a little before the first word that it has.
    fn excerpt_of(&self, text: &str) -> String {
        let lowercase = text.to_lowercase();
        let first = self.iter().filter_map(|word| lowercase.find(word)).min().unwrap_or(0);
        let (before, rest) = text.split_at(text.floor_char_boundary(first));
        let lead = suffix(before, CHARS_BEFORE_WORD);
        let ellipsis = if lead.len() < before.len() { "…" } else { "" };
        format::line(&format!("{ellipsis}{lead}{rest}"), EXCERPT_CHARS)
    }
}

impl Reader {
    /// `None` if the words are only in the session's id or folder, or in a turn that is still open.
    pub fn hit(&self, session: i64, words: &Words) -> Result<Option<Hit>> {
        let mut best: Option<(usize, Hit)> = None;
        let mut texts = self.0.prepare_cached("SELECT id, text FROM words WHERE id BETWEEN ? AND ?")?;
        let mut chunk = self.0.prepare_cached("SELECT span_ids, body FROM chunks WHERE id = ?")?;
        for row in texts.query_map(rows_of(session), |row| <(i64, String)>::try_from(row))? {
            let (id, text) = row?;
            let most = |best: &Option<(usize, Hit)>| best.as_ref().map_or(0, |(count, _)| *count);
            if words.count_in(&text) <= most(&best) {
                continue;
            }
            for span in spans_in(&chunk.query_row([id], request_in)?) {
                let text = span.searchable_texts().collect::<Vec<_>>().join(" ");
                let count = words.count_in(&text);
                if count > most(&best) {
                    best = Some((
                        count,
                        Hit { span_id: hex::encode(span.id), excerpt: words.excerpt_of(&text) },
                    ));
                }
            }
        }
        Ok(best.map(|(_, hit)| hit))
    }
}
