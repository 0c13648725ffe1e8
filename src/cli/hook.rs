//! `hook`: what an agent's hooks run. Whatever happens, it prints `{}` and exits 0 at once.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::process::ExitCode;
use std::sync::mpsc;
use std::time::Duration;

use clap::ArgMatches;

use super::{client, flags, output};
use crate::agents;
use crate::otlp::MAX_REQUEST_BYTES;

const EXAMPLE: &str = r#"Example:
  echo '{"hook_event_name":"AfterAgent","session_id":"ID"}' | gemini-otel-interceptor hook"#;
const TIME_LIMIT: Duration = Duration::from_millis(500);

/// Pass the input of an agent's hook from standard input to the daemon
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Hook {
    /// The agent that runs the hook
    #[arg(long, default_value = agents::DEFAULT.profile().name)]
    agent: String,
}

impl Hook {
    pub fn run(self, matches: ArgMatches) -> ExitCode {
        let (done, finished) = mpsc::channel();
        // Any step can hang, reading the input included. The thread ends with the process.
        std::thread::Builder::new().spawn(move || done.send(notify(&self.agent, &matches).is_ok())).ok();
        finished.recv_timeout(TIME_LIMIT).ok();
        succeed()
    }
}

pub fn succeed() -> ExitCode {
    output::say("{}");
    ExitCode::SUCCESS
}

fn notify(agent: &str, matches: &ArgMatches) -> anyhow::Result<()> {
    let mut input = Vec::new();
    io::stdin().take(MAX_REQUEST_BYTES as u64).read_to_end(&mut input)?;
    let agent = agents::meant_by(agent)?.profile().name;
    let settings = flags::load_config(matches)?.settings;
    // The input holds the prompt or the answer.
    anyhow::ensure!(client::untrusted_owner(&settings).is_none(), "the daemon is another user's");
    let address = settings.local_address();
    let length = input.len();
    let authorization = match settings.auth_token {
        Some(token) => format!("authorization: Bearer {}\r\n", token.0),
        None => String::new(),
    };
    let head = format!(
        "POST /notify?agent={agent} HTTP/1.1\r\nhost: {address}\r\n{authorization}\
         content-length: {length}\r\nconnection: close\r\n\r\n"
    );
    let mut daemon = TcpStream::connect(address)?;
    daemon.write_all(&[head.into_bytes(), input].concat())?;
    // The first byte of the answer says that the daemon has handled the request.
    daemon.read_exact(&mut [0])?;
    Ok(())
}
