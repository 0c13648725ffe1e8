//! Times by the wall clock.

use std::ops::{Add, Sub};
use std::time::{Duration, SystemTime};

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

pub const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// A time by the wall clock. Sums and differences saturate, because any time can come from input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct UnixTime(u64);

impl UnixTime {
    pub const EPOCH: Self = Self(0);
    /// The latest time that SQLite can hold.
    pub const MAX: Self = Self(i64::MAX as u64);

    pub fn now() -> Self {
        Self::EPOCH + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }

    pub fn from_nanos(nanos: u64) -> Self {
        Self(nanos).min(Self::MAX)
    }

    /// From RFC 3339, as in `2026-01-31T12:00:00.5Z`.
    pub fn parse(text: &str) -> Option<Self> {
        text.parse::<Timestamp>().ok().map(Self::from)
    }

    /// Local midnight.
    pub fn start_of(day: Date) -> Self {
        let beyond_range = if day.year() < 0 { Self::EPOCH } else { Self::MAX };
        day.to_zoned_datetime(TimeZone::system()).map_or(beyond_range, |midnight| midnight.timestamp().into())
    }

    /// The local midnight after this day.
    pub fn end_of(day: Date) -> Self {
        day.tomorrow().map_or(Self::MAX, Self::start_of)
    }

    pub fn nanos(self) -> u64 {
        self.0
    }

    /// Zero if `earlier` is not earlier.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }

    pub fn distance(self, other: Self) -> Duration {
        Duration::from_nanos(self.0.abs_diff(other.0))
    }

    pub fn timestamp(self) -> Timestamp {
        Timestamp::from_nanosecond(self.0.into()).unwrap_or(Timestamp::MAX)
    }

    pub fn local(self) -> DateTime {
        TimeZone::system().to_datetime(self.timestamp())
    }
}

impl From<Timestamp> for UnixTime {
    fn from(time: Timestamp) -> Self {
        Self(time.as_nanosecond().clamp(0, i64::MAX.into()) as u64)
    }
}

impl Add<Duration> for UnixTime {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        let nanos = u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX);
        Self::from_nanos(self.0.saturating_add(nanos))
    }
}

impl Sub<Duration> for UnixTime {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        let nanos = u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX);
        Self(self.0.saturating_sub(nanos))
    }
}
