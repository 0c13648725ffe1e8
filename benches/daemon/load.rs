//! CPU, memory and acknowledgement time, with recorded sessions sent again and again under new ids.

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::Duration;

use regex_lite::Regex;
use serde_json::json;

use crate::meter::{Sink, cpu_ms, ms, peak_mb, percentile, resident_mb, wake_ups};
use crate::rig::{Daemon, Home, code};
use crate::support::fixtures::{Recorded, capture, event, gemini_logs, turn};

const LOADS: [(&str, usize); 2] = [("chat", 240), ("long", 16)];
const ROUNDS: usize = 3;
const COLUMNS: [&str; 4] = ["CPU ms/MB", "ack p99 ms", "idle MB", "peak MB"];

fn sessions(name: &str, count: usize) -> impl Iterator<Item = Recorded> {
    let requests = capture(&format!("{name}-0.72.0"));
    let pattern = Regex::new(r#""session\.id","value":\{"stringValue":"([^"]+)"#).unwrap();
    let found = requests.iter().flat_map(|request| pattern.captures_iter(&request.body));
    let ids: BTreeSet<String> = found.map(|found| found[1].to_owned()).collect();
    (0..count).flat_map(move |copy| {
        let mut copies = requests.clone();
        for request in &mut copies {
            for id in &ids {
                request.body = request.body.replace(id, &format!("{copy:08x}{}", &id[8..]));
            }
        }
        copies
    })
}

/// Sessions end soon, so that making their spans is counted.
fn start(command: &str, sink: &Sink, session_idle_ms: u64) -> (Daemon, Home) {
    let home = Home::new()
        .var("PATH", std::env::var("PATH").unwrap())
        .set("FORWARD_BASE", &sink.url)
        .set("TURN_IDLE_END_MS", 300)
        .set("SESSION_IDLE_END_MS", session_idle_ms);
    let mut shell = home.command("/bin/sh");
    shell.current_dir(env!("CARGO_MANIFEST_DIR")).args(["-c", &format!("exec {command}")]);
    let daemon = home.start_by(shell);
    sleep(Duration::from_millis(200));
    (daemon, home)
}

fn own_command() -> String {
    shlex::try_quote(&crate::program()).unwrap().into_owned()
}

/// Gives the [`COLUMNS`].
fn measure(daemon: &Daemon, sink: &Sink, requests: impl Iterator<Item = Recorded>) -> [f64; 4] {
    let (idle, cpu_before, mut waits, mut bytes) = (resident_mb(daemon), cpu_ms(daemon), Vec::new(), 0);
    for (index, request) in requests.enumerate() {
        bytes += request.body.len();
        let request = daemon.request(&request);
        waits.push(ms(|| assert_eq!(code(request), 200)));
        // Lets a daemon that forwards in the background keep up.
        if index % 8 == 7 {
            sleep(Duration::from_millis(2));
        }
    }
    sink.wait_for_quiet();
    [(cpu_ms(daemon) - cpu_before) * 1e6 / bytes as f64, percentile(waits, 99), idle, peak_mb(daemon)]
}

fn print(load: &str, figures: [f64; 4], subject: &str) {
    let cells = COLUMNS.iter().zip(figures).map(|(name, figure)| format!("{name} {figure:5.1}  "));
    println!("{load}  {}{subject}", cells.collect::<String>());
}

/// A peer is a command that takes the port and the collector from the same variables.
pub fn beside(peers: &[String]) {
    let (sink, commands) = (Sink::start(), [&[own_command()], peers].concat());
    for (name, count) in LOADS {
        let once = |command: &String| measure(&start(command, &sink, 700).0, &sink, sessions(name, count));
        let rounds: Vec<Vec<_>> = (0..ROUNDS).map(|_| commands.iter().map(once).collect()).collect();
        for (row, command) in commands.iter().enumerate() {
            let median =
                |column: usize| percentile(rounds.iter().map(|round| round[row][column]).collect(), 50);
            print(name, std::array::from_fn(median), if row == 0 { "this daemon" } else { command });
        }
    }
}

pub fn scale() {
    let sink = Sink::start();
    for (name, count) in LOADS {
        print(
            name,
            measure(&start(&own_command(), &sink, 700).0, &sink, sessions(name, count * 10)),
            "ten times the load",
        );
        let (daemon, _home) = start(&own_command(), &sink, 3_600_000);
        for session in 0..10_000 {
            daemon.log(&gemini_logs(&turn(0, json!({"session.id": format!("open-{session}")}))));
        }
        sink.wait_for_quiet();
        assert_eq!(daemon.json("/status")["open_sessions"], 10_000);
        print(name, measure(&daemon, &sink, sessions(name, count)), "10,000 open sessions");
    }

    let (daemon, _home) = start(&own_command(), &sink, 700);
    let text = json!([{"role": "user", "parts": [{"text": "fn main() {}\n".repeat(2_900_000)}]}]);
    daemon.log(&gemini_logs(&[event(0, "api_request", json!({"request_text": text}))]));
    // Long enough for every connection to close.
    sleep(Duration::from_secs(100));
    println!("a 40 MB request_text: peak MB {:.1}, then MB {:.1}", peak_mb(&daemon), resident_mb(&daemon));
    let before = wake_ups(&daemon);
    sleep(Duration::from_secs(60));
    println!("wake-ups in an idle minute: {}", wake_ups(&daemon) - before);
}
