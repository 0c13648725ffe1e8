//! Shared by the tests inside the crate, the tests of the binary and the benchmark.

#![allow(dead_code, reason = "each of them uses a part")]

pub mod fixtures;
pub mod received;
pub mod truth;
