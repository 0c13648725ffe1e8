//! CPU, memory and acknowledgement time, with recorded sessions sent again and again under new ids.

use std::collections::BTreeSet;
use std::ops::Range;
use std::thread::sleep;
use std::time::Duration;

use regex_lite::Regex;
use serde_json::json;

use crate::meter::{Sink, cpu_ms, ms, peak_mb, percentile, resident_mb, wake_ups};
use crate::rig::{Daemon, Home, code};
use crate::support::fixtures::{Recorded, capture, event, gemini_logs, turn};

/// Each recording, and how often it is sent.
const LOADS: [(&str, usize); 2] = [("chat-0.72.0", 120), ("long-0.72.0", 16)];
const OTHER_AGENTS: [(&str, usize); 3] =
    [("codex/chat-0.177.3", 120), ("claude-code/chat-2.1.353", 120), ("qwen-code/chat-0.24.4", 120)];
const ROUNDS: usize = 7;
const COLUMNS: [&str; 4] = ["CPU ms/MB", "ack p99 ms", "idle MB", "peak MB"];
/// Sessions end soon, so that making their spans is counted.
const SOON_MS: u64 = 700;
const AN_HOUR_MS: u64 = 3_600_000;

type Figures = [f64; COLUMNS.len()];

fn sessions(name: &str, copies: Range<usize>) -> impl Iterator<Item = Vec<Recorded>> {
    let requests = capture(name);
    let pattern = Regex::new(r#""(?:session|conversation)\.id","value":\{"stringValue":"([^"]+)"#).unwrap();
    let found = requests.iter().flat_map(|request| pattern.captures_iter(&request.body));
    let ids: BTreeSet<String> = found.map(|found| found[1].to_owned()).collect();
    copies.map(move |copy| {
        let mut session = requests.clone();
        for request in &mut session {
            for id in &ids {
                request.body = request.body.replace(id, &format!("{copy:08x}{}", &id[8..]));
            }
        }
        session
    })
}

struct Subject {
    daemon: Daemon,
    _home: Home,
}

impl Subject {
    fn start(command: &str, sink: &Sink, session_idle_ms: u64) -> Self {
        let home = Home::new()
            .var("PATH", std::env::var("PATH").unwrap())
            .set("FORWARD_BASE", &sink.url)
            .set("AGENTS", "gemini-cli,codex,claude-code,qwen-code")
            .set("TURN_IDLE_END_MS", 300)
            .set("SESSION_IDLE_END_MS", session_idle_ms);
        let mut shell = home.command("/bin/sh");
        shell.current_dir(env!("CARGO_MANIFEST_DIR")).args(["-c", &format!("exec {command}")]);
        let daemon = home.start_by(shell);
        sleep(Duration::from_millis(200));
        Self { daemon, _home: home }
    }
}

/// One subject under one load.
struct Trial<'a> {
    daemon: &'a Daemon,
    cpu_before: f64,
    idle: f64,
    waits: Vec<f64>,
    bytes: usize,
}

impl<'a> Trial<'a> {
    fn begin(Subject { daemon, .. }: &'a Subject) -> Self {
        Self { daemon, cpu_before: cpu_ms(daemon), idle: resident_mb(daemon), waits: Vec::new(), bytes: 0 }
    }

    fn send(&mut self, session: &[Recorded]) {
        for request in session {
            self.bytes += request.body.len();
            let request = self.daemon.request(request);
            self.waits.push(ms(|| assert_eq!(code(request), 200)));
            // Lets a daemon that forwards in the background keep up.
            if self.waits.len().is_multiple_of(8) {
                sleep(Duration::from_millis(2));
            }
        }
    }

    fn figures(self) -> Figures {
        let cpu = (cpu_ms(self.daemon) - self.cpu_before) * 1e6 / self.bytes as f64;
        [cpu, percentile(self.waits, 99), self.idle, peak_mb(self.daemon)]
    }
}

fn own_command() -> String {
    shlex::try_quote(&crate::program()).unwrap().into_owned()
}

/// The subjects take turns at each session, because a machine's speed drifts from second to second.
fn measure<'a>(
    subjects: impl IntoIterator<Item = &'a Subject>,
    sink: &Sink,
    name: &str,
    copies: Range<usize>,
) -> Vec<Figures> {
    let mut trials: Vec<_> = subjects.into_iter().map(Trial::begin).collect();
    let count = trials.len();
    for (first, session) in sessions(name, copies).enumerate() {
        for index in first..first + count {
            trials[index % count].send(&session);
        }
    }
    sink.wait_for_quiet();
    trials.into_iter().map(Trial::figures).collect()
}

/// Prints each subject's medians, and its CPU over the first subject's in the same round.
fn print(load: &str, rounds: &[Vec<Figures>], labels: &[&str]) {
    for (row, label) in labels.iter().enumerate() {
        print!("{load}  ");
        for (column, name) in COLUMNS.iter().enumerate() {
            print!(
                "{name} {:5.1}  ",
                percentile(rounds.iter().map(|round| round[row][column]).collect(), 50)
            );
        }
        let ratios: Vec<f64> = rounds.iter().map(|round| round[row][0] / round[0][0]).collect();
        let [least, median, most] = [0, 50, 100].map(|rank| percentile(ratios.clone(), rank));
        println!("CPU ratio {median:.2} ({least:.2} to {most:.2})  {label}");
    }
}

/// A peer is a command that takes the port and the collector from the same variables.
pub fn beside(peers: &[String]) {
    let own = own_command();
    let only_new = format!("{own} --forward-conversation new");
    let commands: Vec<&str> = [&own, &only_new].into_iter().chain(peers).map(String::as_str).collect();
    compare(&commands, &LOADS);
}

pub fn other_agents() {
    compare(&[&own_command()], &OTHER_AGENTS);
}

fn compare(commands: &[&str], loads: &[(&str, usize)]) {
    let sink = Sink::start();
    for &(name, count) in loads {
        let round = |_| {
            let subjects: Vec<_> =
                commands.iter().map(|command| Subject::start(command, &sink, SOON_MS)).collect();
            measure(&subjects, &sink, name, 0..count)
        };
        print(name, &(0..ROUNDS).map(round).collect::<Vec<_>>(), commands);
    }
}

pub fn scale() {
    let sink = Sink::start();
    for (name, count) in LOADS {
        // One daemon takes all ten loads, each beside a new daemon.
        let beside_new = |old: &Subject, session_idle_ms, label| {
            let round = |round: usize| {
                let new = Subject::start(&own_command(), &sink, session_idle_ms);
                measure([&new, old], &sink, name, round * count..(round + 1) * count)
            };
            print(name, &(0..10).map(round).collect::<Vec<_>>(), &["a new daemon", label]);
            println!("{name}  peak MB after all ten {:.1}", peak_mb(&old.daemon));
        };
        beside_new(&Subject::start(&own_command(), &sink, SOON_MS), SOON_MS, "ten times the load");
        beside_new(&with_open_sessions(&sink, 10_000), AN_HOUR_MS, "10,000 open sessions");
    }
    at_rest_after_a_large_request(&sink);
}

fn with_open_sessions(sink: &Sink, count: usize) -> Subject {
    let subject = Subject::start(&own_command(), sink, AN_HOUR_MS);
    for session in 0..count {
        subject.daemon.log(&gemini_logs(&turn(0, json!({"session.id": format!("open-{session}")}))));
    }
    sink.wait_for_quiet();
    assert_eq!(subject.daemon.json("/status")["open_sessions"], count);
    subject
}

fn at_rest_after_a_large_request(sink: &Sink) {
    let Subject { daemon, .. } = &Subject::start(&own_command(), sink, SOON_MS);
    let text = json!([{"role": "user", "parts": [{"text": "fn main() {}\n".repeat(2_900_000)}]}]);
    daemon.log(&gemini_logs(&[event(0, "api_request", json!({"request_text": text}))]));
    // Long enough for every connection to close.
    sleep(Duration::from_secs(100));
    println!("a 40 MB request_text: peak MB {:.1}, then MB {:.1}", peak_mb(daemon), resident_mb(daemon));
    let before = wake_ups(daemon);
    sleep(Duration::from_secs(60));
    println!("wake-ups in an idle minute: {}", wake_ups(daemon) - before);
}
