//! The recorded session of `examples/`, made to look as if it had just ended.

use regex_lite::{Captures, Regex};

use crate::time;

const RECORDING: &str = include_str!("../../examples/session.jsonl");

/// Backends search the last hour by default, and a new id makes each run a new session.
pub fn just_now() -> Result<String, regex_lite::Error> {
    let time = Regex::new(r#"(UnixNano":")(\d+)"#)?;
    let nanos = |found: &Captures<'_>| found[2].parse::<u64>().unwrap_or_default();
    let shift = time::now()
        .wrapping_sub(time.captures_iter(RECORDING).map(|found| nanos(&found)).max().unwrap_or_default());
    let shifted = time.replace_all(RECORDING, |found: &Captures<'_>| {
        format!("{}{}", &found[1], nanos(found).wrapping_add(shift))
    });
    let id = Regex::new(r#""session\.id","value":\{"stringValue":"(\w{8})"#)?.captures(RECORDING);
    Ok(id.map_or_else(
        || shifted.to_string(),
        |id| shifted.replace(&id[1], &format!("{:08x}", fastrand::u32(..))),
    ))
}
