//! The command line. Each subcommand has a file of its own.

mod client;
mod config;
mod delete;
mod delivery;
mod doctor;
mod export;
mod failures;
mod filter;
mod flags;
mod history;
mod hook;
mod import;
mod man;
mod output;
mod resend;
mod serve;
mod service;
mod sessions;
mod setup;
mod show;
mod since;
mod status;
mod table;
mod usage;

use std::process::ExitCode;

use anyhow::Result;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::config::paths::APP;
use flags::load_config;

const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor                     Run the daemon on 127.0.0.1:4322
  gemini-otel-interceptor setup               Connect Gemini CLI and start the service
  gemini-otel-interceptor import --example    See a trace without an API key
  gemini-otel-interceptor --forward-base http://127.0.0.1:6006 --trace-per turn

Every command takes the settings above. You can also give them in the config file or the environment:
--forward-base is forward_base in the file, and GEMINI_OTEL_INTERCEPTOR_FORWARD_BASE as a variable.";

/// Turns Gemini CLI's OpenTelemetry logs into Session → Turn → LLM/Tool traces. With no command, it runs the daemon.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon in this terminal; the same as giving no command
    Serve,
    Setup(setup::Setup),
    Doctor(doctor::Doctor),
    Status(status::ShowStatus),
    Sessions(sessions::Sessions),
    Show(show::Show),
    Usage(usage::Usage),
    Failures(failures::Failures),
    Import(import::Import),
    Export(export::Export),
    Resend(resend::Resend),
    Delete(delete::Delete),
    /// Manage the systemd or launchd user service
    #[command(subcommand, after_help = service::EXAMPLES)]
    Service(service::Service),
    /// Print the settings
    #[command(subcommand, after_help = config::examples())]
    Config(config::Print),
    Hook(hook::Hook),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(gemini-otel-interceptor completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
    /// Print the man page
    #[command(
        after_help = "Example:\n  gemini-otel-interceptor man > gemini-otel-interceptor.1 && man ./gemini-otel-interceptor.1"
    )]
    Man,
}

pub fn run() -> ExitCode {
    let matches = match flags::add_as_needed(Cli::command()).try_get_matches() {
        Ok(matches) => matches,
        // An agent takes the exit code of a usage error to mean that the hook forbids going on.
        Err(error) if error.use_stderr() && is_run_as_hook() => return hook::succeed(),
        Err(error) if error.use_stderr() => error.exit(),
        Err(help) => return print_help(&help),
    };
    match dispatch(&matches) {
        Ok(exit_code) => exit_code,
        Err(error) => {
            output::complain(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn is_run_as_hook() -> bool {
    std::env::args_os().nth(1).is_some_and(|word| word == "hook")
}

/// clap's own `exit` does not tell of a failed write.
fn print_help(help: &clap::Error) -> ExitCode {
    match help.print() {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => ExitCode::FAILURE,
        _ => ExitCode::SUCCESS,
    }
}

fn dispatch(matches: &ArgMatches) -> Result<ExitCode> {
    let mut exit_code = ExitCode::SUCCESS;
    match Cli::from_arg_matches(matches)?.command {
        None | Some(Command::Serve) => {
            crate::server::allocator::tune();
            block_on(serve::run(load_config(matches)?))?
        }
        Some(Command::Hook(hook)) => return Ok(hook.run(matches.clone())),
        Some(Command::Doctor(doctor)) => exit_code = block_on(doctor.run(load_config(matches)))?,
        Some(Command::Setup(setup)) => block_on(setup.run(load_config(matches)?))?,
        Some(Command::Status(status)) => block_on(status.run(load_config(matches)?))?,
        Some(Command::Sessions(sessions)) => block_on(sessions.run(load_config(matches)?))?,
        Some(Command::Show(show)) => block_on(show.run(load_config(matches)?))?,
        Some(Command::Failures(failures)) => block_on(failures.run(load_config(matches)?))?,
        Some(Command::Usage(usage)) => block_on(usage.run(load_config(matches)?))?,
        Some(Command::Import(import)) => block_on(import.run(load_config(matches)?))?,
        Some(Command::Export(export)) => block_on(export.run(load_config(matches)?))?,
        Some(Command::Resend(resend)) => block_on(resend.run(load_config(matches)?))?,
        Some(Command::Delete(delete)) => block_on(delete.run(load_config(matches)?))?,
        Some(Command::Service(service)) => exit_code = block_on(service.run(load_config(matches)?))?,
        Some(Command::Config(print)) => print.run(matches)?,
        Some(Command::Completions { shell }) => print_completions(shell),
        Some(Command::Man) => output::say(man::page(flags::add(Cli::command()))?.trim_end()),
    }
    output::ensure_written()?;
    Ok(exit_code)
}

fn print_completions(shell: clap_complete::Shell) {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut flags::add(Cli::command()), APP, &mut script);
    output::say(String::from_utf8_lossy(&script));
}

/// One thread is enough for a workstation's telemetry, and each more costs memory and wake-ups.
fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(4).build()?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    result
}
