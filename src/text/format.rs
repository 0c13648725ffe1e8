//! Numbers and text as people read them, in logs, the terminal and the viewer.

use std::time::Duration;

use super::direction;
use super::{cut, prefix};
use crate::time::UnixTime;

const SHORT_ID_CHARS: usize = 8;

pub fn duration(duration: Duration) -> String {
    let milliseconds = duration.as_millis();
    if milliseconds < 1000 {
        return format!("{milliseconds} ms");
    }
    // Anything longer would round to "60.0 s".
    if milliseconds < 59_950 {
        return format!("{:.1} s", milliseconds as f64 / 1000.0);
    }
    let seconds = (milliseconds + 500) / 1000;
    let minutes = seconds / 60;
    if minutes < 60 {
        return format!("{minutes}m {:02}s", seconds % 60);
    }
    format!("{}h {:02}m", minutes / 60, minutes % 60)
}

/// In local time.
pub fn minute(time: jiff::Timestamp) -> String {
    UnixTime::from(time).local().strftime("%F %R").to_string()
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
    if cost > 0.0 && cost < 0.099_95 { format!("${cost:.4}") } else { format!("${cost:.2}") }
}

/// A cost marked `+` leaves out calls to a model with no known price.
pub fn cost(cost: Option<f64>, unpriced_calls: u64) -> String {
    match cost {
        None => "no price".to_owned(),
        Some(cost) if unpriced_calls > 0 => format!("{}+", dollars(cost)),
        Some(cost) => dollars(cost),
    }
}

pub fn plural(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn short_id(id: &str) -> String {
    line(prefix(id, SHORT_ID_CHARS), SHORT_ID_CHARS)
}

/// One line of at most `chars` characters, with nothing in it that a terminal would obey.
pub fn line(text: &str, chars: usize) -> String {
    let text = direction::neutralised(text);
    let words = text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty());
    let words: Vec<&str> = words.take(chars).collect();
    cut(&words.join(" "), chars)
}

pub fn grouped(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}

pub fn percent(share: f64) -> String {
    let percent = 100.0 * share;
    if percent > 0.0 && percent < 9.95 { format!("{percent:.1}%") } else { format!("{percent:.0}%") }
}

/// The last part of a path.
pub fn folder_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).find(|name| !name.is_empty()).unwrap_or_default()
}

/// The text with its spacing, and with nothing that a terminal would obey.
pub fn without_controls(line: &str) -> String {
    line.replace(|character: char| character.is_control() && character != '\t', "\u{fffd}")
}
