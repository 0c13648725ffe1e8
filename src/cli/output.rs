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
        Some(cause) => anyhow::bail!("cannot write to standard output: {cause}; check where it leads"),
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

/// A heading that starts with `>` is of a column that is aligned right.
pub fn table<const N: usize>(headings: [&str; N], rows: impl IntoIterator<Item = [String; N]>) {
    let rows: Vec<_> = [headings.map(|heading| heading.trim_start_matches('>').to_owned())]
        .into_iter()
        .chain(rows)
        .collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    for row in rows.iter().filter(|row| row.iter().any(|cell| !cell.is_empty())) {
        let cell = |column: usize| {
            let (text, width) = (&row[column], widths[column]);
            if headings[column].starts_with('>') {
                format!("{text:>width$}")
            } else {
                format!("{text:width$}")
            }
        };
        say((0..N).map(cell).collect::<Vec<_>>().join("  ").trim_end());
    }
}
