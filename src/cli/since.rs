//! The value of `--since`, `--until` and `--before`.

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp, ZonedDateTime};

use crate::time::UnixTime;

/// Takes a timestamp, a local date and time, or a length of time before now.
pub fn parse(text: &str) -> Result<UnixTime, &'static str> {
    let time = text.parse().ok().or_else(|| local_time(text)).or_else(|| time_ago(text));
    time.map(UnixTime::from)
        .ok_or("expected a date such as 2026-12-01, or a length of time such as 12h or 7d")
}

/// The same, but a date with no time means the end of that day.
pub fn parse_end(text: &str) -> Result<UnixTime, &'static str> {
    Date::strptime("%F", text).map(UnixTime::end_of).or_else(|_| parse(text))
}

fn local_time(text: &str) -> Option<Timestamp> {
    let time: DateTime = text.parse().ok()?;
    Some(time.to_zoned_datetime(TimeZone::system()).ok()?.timestamp())
}

fn time_ago(text: &str) -> Option<Timestamp> {
    let span: Span = text.parse().ok()?;
    Some(ZonedDateTime::now().checked_sub(span.abs()).ok()?.timestamp())
}
