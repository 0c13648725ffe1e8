//! Turns Gemini CLI's OpenTelemetry logs into Session → Turn → LLM/Tool traces.
//!
//! The interface is the command line. `docs/architecture.md` is the map of these modules.

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic))]
#![cfg_attr(not(test), deny(clippy::print_stdout, clippy::print_stderr))]

mod agents;
mod cli;
mod config;
mod export;
mod history;
mod import;
mod otlp;
mod pipeline;
mod privacy;
mod server;
mod store;
mod text;
mod time;
mod trace;

/// Runs the command that the process's arguments name.
pub fn run() -> std::process::ExitCode {
    cli::run()
}

#[cfg(test)]
#[path = "../tests/support/mod.rs"]
mod support;
