//! A `settings.json` that holds `telemetry` and `hooks`, and the variables that override it.

pub mod checks;
pub mod edit;
mod effective;
pub mod network;
mod previous;
mod variables;

pub use effective::{Effective, Found};
pub use previous::Previous;

/// How one CLI's settings differ from the other's.
pub struct Cli {
    /// What messages call it.
    pub name: &'static str,
    /// What stands before `_TELEMETRY_` in its variables.
    pub variable_prefix: &'static str,
    /// It can read a UTF-8 file that begins with a byte-order mark.
    pub reads_marked_utf8: bool,
    /// The events that get a hook of ours.
    pub hook_events: &'static [&'static str],
    /// The advice to run `setup` for it.
    pub run_setup: &'static str,
    /// The warning for an endpoint that `setup` replaces and cannot read.
    pub unknown_endpoint: &'static str,
    pub check_names: CheckNames,
}

/// The names under which `doctor` lists the shared checks.
pub struct CheckNames {
    pub enabled: &'static str,
    pub endpoint: &'static str,
    pub sdk: &'static str,
    pub outfile: &'static str,
    pub protocol: &'static str,
    pub proxy: &'static str,
    pub hooks: &'static str,
}
