//! What Gemini's hooks run. Whatever happens, it prints `{}` and exits 0 at once.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::process::ExitCode;
use std::sync::mpsc;
use std::time::Duration;

use clap::ArgMatches;

use super::{client, flags, output};
use crate::otlp::MAX_REQUEST_BYTES;

const PATIENCE: Duration = Duration::from_millis(500);

pub fn run(matches: ArgMatches) -> ExitCode {
    let (done, finished) = mpsc::channel();
    // Any step can hang, reading the input included. The thread ends with the process.
    std::thread::Builder::new().spawn(move || done.send(notify(&matches).is_ok())).ok();
    finished.recv_timeout(PATIENCE).ok();
    pass()
}

pub fn pass() -> ExitCode {
    output::say("{}");
    ExitCode::SUCCESS
}

fn notify(matches: &ArgMatches) -> anyhow::Result<()> {
    let mut input = Vec::new();
    io::stdin().take(MAX_REQUEST_BYTES as u64).read_to_end(&mut input)?;
    let settings = flags::config(matches)?.settings;
    // The input holds the prompt or the answer.
    anyhow::ensure!(client::stranger(&settings).is_none(), "the daemon is another user's");
    let address = settings.local_address();
    let length = input.len();
    let token =
        settings.auth_token.map(|token| format!("authorization: Bearer {}\r\n", token.0)).unwrap_or_default();
    let head = format!(
        "POST /notify HTTP/1.1\r\nhost: {address}\r\n{token}content-length: {length}\r\nconnection: close\r\n\r\n"
    );
    let mut daemon = TcpStream::connect(address)?;
    daemon.write_all(&[head.into_bytes(), input].concat())?;
    Ok(daemon.read_exact(&mut [0])?)
}
