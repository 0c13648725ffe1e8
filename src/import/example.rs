//! The recorded session of `examples/`, made to look as if it had just ended.

use regex_lite::{Captures, Regex};

use crate::time::UnixTime;

const RECORDING: &str = include_str!("../../examples/session.jsonl");
/// What stays of the recording's session id.
const END_OF_ID: &str = "-929b-4022-8beb-a15bd6d4af8a";

pub fn is_example(session_id: &str) -> bool {
    session_id.ends_with(END_OF_ID)
}

/// Backends search the last hour by default, and a new id makes each run a new session.
pub fn just_now() -> Result<String, regex_lite::Error> {
    let shifted = shift_to_now(RECORDING)?;
    with_new_session_id(shifted)
}

fn shift_to_now(recording: &str) -> Result<String, regex_lite::Error> {
    let time_field = Regex::new(r#"(?<key>UnixNano":")(?<nanos>\d+)"#)?;
    let end = time_field.captures_iter(recording).map(|field| time_in(&field)).max().unwrap_or_default();
    let now = UnixTime::now();
    let shifted = time_field.replace_all(recording, |field: &Captures<'_>| {
        let time = now - end.since(time_in(field));
        format!("{}{}", &field["key"], time.nanos())
    });
    Ok(shifted.into_owned())
}

fn time_in(field: &Captures<'_>) -> UnixTime {
    UnixTime::from_nanos(field["nanos"].parse().unwrap_or_default())
}

fn with_new_session_id(recording: String) -> Result<String, regex_lite::Error> {
    let id_field = Regex::new(r#""session\.id","value":\{"stringValue":"(?<start>\w{8})"#)?;
    let Some(id) = id_field.captures(&recording) else { return Ok(recording) };
    let new_start = format!("{:08x}", fastrand::u32(..));
    Ok(recording.replace(&id["start"], &new_start))
}
