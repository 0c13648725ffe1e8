//! Shared by the tests inside the crate, the tests of the binary and the benchmark.

#![allow(dead_code, reason = "each of them uses a part")]

pub mod fixtures;
pub mod received;
pub mod truth;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use serde_json::Value;

pub fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

/// Checks every case, and then fails with the names of all that failed.
pub fn assert_each<T>(cases: impl IntoIterator<Item = (String, T)>, check: impl Fn(T)) {
    let mut failed = Vec::new();
    for (name, case) in cases {
        if catch_unwind(AssertUnwindSafe(|| check(case))).is_err() {
            eprintln!("That was {name}.");
            failed.push(name);
        }
    }
    assert!(failed.is_empty(), "failed: {}", failed.join(", "));
}

pub fn holds(bytes: &[u8], text: &str) -> bool {
    memchr::memmem::find(bytes, text.as_bytes()).is_some()
}

pub fn any_file_holds(folder: &Path, text: &str) -> bool {
    let mut entries = std::fs::read_dir(folder).unwrap();
    entries.any(|entry| holds(&std::fs::read(entry.unwrap().path()).unwrap(), text))
}
