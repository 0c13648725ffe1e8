//! Writing to a terminal. A closed pipe, as with `| head`, is no error.
//!
//! No direction control gets through, so no text can reorder the line that it is on.

use std::fmt::Display;
use std::io::{ErrorKind, Write, stderr, stdout};
use std::sync::OnceLock;

use serde::Serialize;

use crate::text::direction;

/// Why standard output first failed.
static WRITE_FAILURE: OnceLock<String> = OnceLock::new();

pub fn say(text: impl Display) {
    if let Err(error) = writeln!(stdout(), "{}", direction::neutralised(&text.to_string()))
        && error.kind() != ErrorKind::BrokenPipe
    {
        WRITE_FAILURE.set(error.to_string()).ok();
    }
}

/// Fails if any output was lost, so that a script does not take a cut-off file for a whole one.
pub fn ensure_written() -> anyhow::Result<()> {
    match WRITE_FAILURE.get() {
        Some(cause) => {
            anyhow::bail!("cannot write to standard output: {cause}; check the file or pipe that it goes to")
        }
        None => Ok(()),
    }
}

pub fn complain(text: impl Display) {
    writeln!(stderr(), "{}", direction::neutralised(&text.to_string())).ok();
}

pub fn json(report: &impl Serialize) -> anyhow::Result<()> {
    say(direction::escaped_in_json(&serde_json::to_string_pretty(report)?));
    Ok(())
}
