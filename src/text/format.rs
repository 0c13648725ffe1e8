//! Numbers and text as people read them, in logs, the terminal and the viewer.

use super::direction;
use crate::text::cut;
use crate::time;
use crate::time::Nanos;

pub fn duration(nanos: Nanos) -> String {
    match nanos / 1_000_000 {
        milliseconds @ ..1000 => format!("{milliseconds} ms"),
        milliseconds @ ..59_950 => format!("{:.1} s", milliseconds as f64 / 1000.0),
        milliseconds => match (milliseconds + 500) / 1000 {
            seconds @ ..3600 => format!("{}m {:02}s", seconds / 60, seconds % 60),
            seconds => format!("{}h {:02}m", seconds / 3600, seconds / 60 % 60),
        },
    }
}

/// In local time.
pub fn minute(time: jiff::Timestamp) -> String {
    time::local(time::since_epoch(time)).strftime("%F %R").to_string()
}

pub fn count(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        1000..999_950 => format!("{:.1}k", count as f64 / 1e3),
        999_950..999_995_000 => format!("{:.2}M", count as f64 / 1e6),
        _ => format!("{:.2}B", count as f64 / 1e9),
    }
}

pub fn bytes(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string()
}

pub fn dollars(cost: f64) -> String {
    if cost > 0.0 && cost < 0.995 { format!("${cost:.4}") } else { format!("${cost:.2}") }
}

/// A total that lacks a call ends in `+`.
pub fn cost(cost: Option<f64>, unpriced_calls: u64) -> String {
    cost.map_or("no price".to_owned(), |cost| dollars(cost) + if unpriced_calls > 0 { "+" } else { "" })
}

pub fn plural(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn short_id(id: &str) -> String {
    line(&id.chars().take(8).collect::<String>(), 8)
}

/// One line of at most `chars` characters, with nothing in it that a terminal would obey.
pub fn line(text: &str, chars: usize) -> String {
    let text = direction::neutralised(text);
    let words = text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty());
    cut(&words.take(chars).collect::<Vec<_>>().join(" "), chars)
}

pub fn grouped(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}
