//! The tags of a metric's fields.

pub const NAME: u64 = 1;
pub const DESCRIPTION: u64 = 2;
pub const UNIT: u64 = 3;
pub const GAUGE: u64 = 5;
pub const SUM: u64 = 7;
pub const HISTOGRAM: u64 = 9;

// In a gauge, a sum or a histogram.
pub const POINTS: u64 = 1;
pub const TEMPORALITY: u64 = 2;
pub const IS_MONOTONIC: u64 = 3;

// In any point.
pub const START_TIME: u64 = 2;
pub const TIME: u64 = 3;

// In the point of a gauge or a sum.
pub const AS_DOUBLE: u64 = 4;
pub const AS_INT: u64 = 6;
pub const NUMBER_ATTRIBUTES: u64 = 7;

// In the point of a histogram.
pub const COUNT: u64 = 4;
pub const TOTAL: u64 = 5;
pub const BUCKET_COUNTS: u64 = 6;
pub const BOUNDS: u64 = 7;
pub const HISTOGRAM_ATTRIBUTES: u64 = 9;
pub const MIN: u64 = 11;
pub const MAX: u64 = 12;
