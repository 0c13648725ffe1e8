//! The wall clock, and conversions of event times.

use std::time::{Duration, SystemTime};

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

/// Nanoseconds since 1970, or a length of time.
pub type Nanos = u64;

pub const DAY: Duration = Duration::from_secs(24 * 60 * 60);

pub fn now() -> Nanos {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, nanos)
}

/// Saturates at what SQLite can hold.
pub fn nanos(duration: Duration) -> Nanos {
    duration.as_nanos().min(i64::MAX as u128) as Nanos
}

pub fn timestamp(at: Nanos) -> Timestamp {
    Timestamp::from_nanosecond(at.into()).unwrap_or(Timestamp::MAX)
}

pub fn local(at: Nanos) -> DateTime {
    TimeZone::system().to_datetime(timestamp(at))
}

/// Zero for a time before 1970.
pub fn since_epoch(time: Timestamp) -> Nanos {
    time.as_nanosecond().clamp(0, i64::MAX.into()) as Nanos
}
