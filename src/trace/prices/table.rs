//! The table that `scripts/prices.py` takes from genai-prices. Its opening comment gives the format.
//!
//! It is read where it lies in the binary, so it takes no memory until a call needs a price.

use std::collections::BTreeMap;
use std::str::FromStr;

use jiff::civil::Date;
use parking_lot::Mutex;

use super::Rates;

static TEXT: &str = include_str!("../../../config/genai-prices.txt");
const REMEMBERED_MODELS: usize = 64;

pub fn source() -> &'static str {
    TEXT.lines().next().unwrap_or_default().trim_start_matches("# ")
}

#[derive(Default)]
pub struct Table {
    /// The rows of the models that were asked for, to save a search at each call.
    remembered: Mutex<BTreeMap<String, Vec<Row>>>,
}

impl Table {
    /// The `model` is in lower case.
    pub fn rates(&self, model: &str, day: Date, input_tokens: u64) -> Option<Rates> {
        let mut remembered = self.remembered.lock();
        if !remembered.contains_key(model) {
            if remembered.len() == REMEMBERED_MODELS {
                remembered.clear();
            }
            remembered.insert(model.to_owned(), rows_of(model));
        }
        let row = remembered.get(model)?.iter().rfind(|row| row.applies(day, input_tokens))?;
        Some(row.rates)
    }
}

struct Row {
    from: Option<Date>,
    above: Option<u64>,
    rates: Rates,
}

impl Row {
    fn parse(line: &str) -> Option<Self> {
        let mut fields = line.split_ascii_whitespace();
        Some(Self {
            from: field(fields.next()),
            above: field(fields.next()),
            rates: Rates {
                input: field(fields.next())?,
                cache_read: field(fields.next()),
                cache_write: field(fields.next()),
                output: field(fields.next())?,
            },
        })
    }

    fn applies(&self, day: Date, input_tokens: u64) -> bool {
        self.from.is_none_or(|from| from <= day) && self.above.is_none_or(|above| input_tokens > above)
    }
}

/// `None` for a dash.
fn field<T: FromStr>(text: Option<&str>) -> Option<T> {
    text?.parse().ok()
}

fn rows_of(model: &str) -> Vec<Row> {
    let from_its_names = TEXT.lines().skip_while(|line| line.starts_with(['#', ' ']) || !names(line, model));
    from_its_names.skip(1).take_while(|line| line.starts_with(' ')).filter_map(Row::parse).collect()
}

/// Whether a line of patterns names the model.
fn names(line: &str, model: &str) -> bool {
    let mut ruled_out = line.split(' ').filter_map(|pattern| pattern.strip_prefix('!'));
    line.split(' ').any(|pattern| matches(pattern, model))
        && !ruled_out.any(|pattern| matches(pattern, model))
}

fn matches(pattern: &str, model: &str) -> bool {
    let fixed = pattern.trim_matches('*').as_bytes();
    let Some(spare) = model.len().checked_sub(fixed.len()) else { return false };
    let first_start = if pattern.ends_with('*') { 0 } else { spare };
    let last_start = if pattern.starts_with('*') { spare } else { 0 };
    (first_start..=last_start).any(|start| begins_with(&model.as_bytes()[start..], fixed))
}

fn begins_with(text: &[u8], fixed: &[u8]) -> bool {
    text.iter().zip(fixed).all(|(byte, wanted)| byte == wanted || *wanted == b'?' && byte.is_ascii_digit())
}
