//! The command line. Each subcommand has a file of its own.

mod client;
mod config;
mod delete;
mod delivery;
mod doctor;
mod flags;
mod history;
mod hook;
mod import;
mod output;
mod resend;
mod serve;
mod service;
mod setup;
mod status;

use std::process::ExitCode;

use anyhow::Result;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::config::paths::APP;

const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor                     Serve on 127.0.0.1:4322
  gemini-otel-interceptor setup               Connect Gemini CLI and start the service
  gemini-otel-interceptor import --example    See a trace without an API key
  gemini-otel-interceptor --forward-base http://127.0.0.1:6006 --trace-per turn

Every command takes the settings. Each is also a key of the config file, and a variable:
--forward-base is forward_base and GEMINI_OTEL_INTERCEPTOR_FORWARD_BASE.";

/// Turns Gemini CLI's OpenTelemetry logs into Session → Turn → LLM/Tool traces. With no command it serves.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    Setup(setup::Setup),
    Doctor(doctor::Doctor),
    Status(status::Show),
    Sessions(history::Sessions),
    Show(history::Show),
    Usage(history::Usage),
    Import(import::Import),
    Resend(resend::Resend),
    Delete(delete::Delete),
    /// Manage the systemd or launchd user service
    #[command(subcommand, after_help = service::EXAMPLES)]
    Service(service::Service),
    /// Print the settings
    #[command(subcommand, after_help = config::EXAMPLES)]
    Config(config::Print),
    /// Pass a Gemini hook's input from standard input to the daemon
    #[command(
        after_help = "Example:\n  echo '{\"hook_event_name\":\"AfterAgent\",\"session_id\":\"ID\"}' | gemini-otel-interceptor hook"
    )]
    Hook,
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(gemini-otel-interceptor completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

pub fn run() -> ExitCode {
    let matches = match flags::add(Cli::command()).try_get_matches() {
        Ok(matches) => matches,
        // To Gemini, the exit code of a usage error means that the hook forbids going on.
        Err(error) if error.use_stderr() && std::env::args_os().nth(1).is_some_and(|word| word == "hook") => {
            return hook::pass();
        }
        Err(error) if error.use_stderr() => error.exit(),
        Err(help) => return print_help(&help),
    };
    dispatch(&matches).unwrap_or_else(|error| {
        output::complain(format_args!("error: {error:#}"));
        ExitCode::FAILURE
    })
}

/// clap's own `exit` does not tell of a failed write.
fn print_help(help: &clap::Error) -> ExitCode {
    match help.print() {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => ExitCode::FAILURE,
        _ => ExitCode::SUCCESS,
    }
}

fn dispatch(matches: &ArgMatches) -> Result<ExitCode> {
    let config = || flags::config(matches);
    let mut exit_code = ExitCode::SUCCESS;
    match Cli::from_arg_matches(matches)?.command {
        None => {
            crate::server::allocator::tune();
            block_on(serve::run(config()?))?
        }
        Some(Command::Hook) => return Ok(hook::run(matches.clone())),
        Some(Command::Doctor(doctor)) => exit_code = block_on(doctor.run(config()))?,
        Some(Command::Setup(setup)) => block_on(setup.run(config()?))?,
        Some(Command::Status(show)) => block_on(show.run(config()?))?,
        Some(Command::Sessions(sessions)) => sessions.run(&block_on(client::history_folder(&config()?))?)?,
        Some(Command::Show(show)) => show.run(&block_on(client::history_folder(&config()?))?)?,
        Some(Command::Usage(usage)) => usage.run(&block_on(client::history_folder(&config()?))?)?,
        Some(Command::Import(import)) => block_on(import.run(config()?))?,
        Some(Command::Resend(resend)) => block_on(resend.run(config()?))?,
        Some(Command::Delete(delete)) => block_on(delete.run(config()?))?,
        Some(Command::Service(service)) => exit_code = block_on(service.run(config()?))?,
        Some(Command::Config(print)) => print.run(config)?,
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut flags::add(Cli::command()), APP, &mut script);
            output::say(String::from_utf8_lossy(&script));
        }
    }
    output::ensure_written()?;
    Ok(exit_code)
}

/// One thread is enough for a workstation's telemetry, and each more costs memory and wake-ups.
fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(4).build()?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    result
}
