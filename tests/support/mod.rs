//! Shared by the tests inside the crate, the tests of the binary and the benchmark.

#![allow(dead_code, reason = "each of them uses a part")]

pub mod fixtures;
pub mod received;
pub mod truth;

use std::path::Path;

use serde_json::Value;

pub fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

pub fn holds(bytes: &[u8], text: &str) -> bool {
    memchr::memmem::find(bytes, text.as_bytes()).is_some()
}

pub fn any_file_holds(folder: &Path, text: &str) -> bool {
    let mut entries = std::fs::read_dir(folder).unwrap();
    entries.any(|entry| holds(&std::fs::read(entry.unwrap().path()).unwrap(), text))
}
