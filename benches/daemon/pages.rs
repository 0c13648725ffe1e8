//! The viewer's pages over a large history, and whether reading them holds up receiving.

use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::{Value, json};

use crate::meter::{ms, percentile};
use crate::rig::{Daemon, Home, until};
use crate::support::fixtures::{event, gemini_logs, response, turn};

const SESSIONS: u64 = 10_000;
const TURNS_OF_THE_LARGEST: u64 = 1250;

/// Four spans: the turn, two calls and a tool.
fn turn_with_a_tool(session: &str, number: u64, at: u64) -> Vec<Value> {
    let prompt = format!("Find out why test {at} of the parser fails, and mend it. ").repeat(4);
    let with = |more: Value| {
        let mut all = json!({"session.id": session, "prompt_id": format!("{session}########{number}")});
        all.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        all
    };
    let arguments = json!({"file_path": format!("src/parser/rule_{number}.rs")});
    vec![
        event(at, "user_prompt", with(json!({"prompt": prompt}))),
        event(at + 10, "api_request", with(json!({}))),
        response(
            at + 110,
            json!({"functionCall": {"name": "read_file", "args": arguments}}),
            with(json!({})),
        ),
        event(
            at + 150,
            "tool_call",
            with(
                json!({"function_name": "read_file", "function_args": arguments, "duration_ms": 30, "success": !at.is_multiple_of(7)}),
            ),
        ),
        event(at + 160, "api_request", with(json!({}))),
        response(at + 260, json!({"text": "The rule took a tab for a space. ".repeat(12)}), with(json!({}))),
    ]
}

fn fill(daemon: &Daemon) {
    for session in 0..SESSIONS {
        let turns = (0..3).flat_map(|number| {
            turn_with_a_tool(&format!("s{session}"), number, session * 9000 + number * 3000)
        });
        daemon.log(&gemini_logs(&turns.collect::<Vec<_>>()));
    }
    for number in 0..TURNS_OF_THE_LARGEST {
        daemon.log(&gemini_logs(&turn_with_a_tool("largest", number, number * 30_000)));
    }
    until("every session to end", || daemon.json("/status")["open_sessions"] == 0);
}

fn fetch(daemon: &Daemon, path: &str) {
    daemon.get(path).send().unwrap().error_for_status().unwrap().bytes().unwrap();
}

fn ack_p99(daemon: &Daemon, session: &str) -> f64 {
    let ack = |number| {
        let logs = gemini_logs(&turn(0, json!({"session.id": format!("{session}{number}")})));
        ms(|| daemon.log(&logs))
    };
    percentile((0..2000).map(ack).collect(), 99)
}

pub fn run() {
    let mut home = Home::new().set("SESSION_IDLE_END_MS", 2000);
    home.program = std::fs::canonicalize(crate::program()).unwrap();
    let daemon = home.start();
    fill(&daemon);
    let paths = [
        "/",
        "/?page=200",
        "/?q=no+such+text",
        "/?errors=1",
        "/?model=gemini-2.5-pro",
        "/?sort=cost&from=2020-01-01",
        "/?q=parser+mend+tab",
        "/failures",
        "/api/sessions",
        "/sessions/largest",
        "/sessions/largest/context",
        "/sessions/largest?update=none",
        "/api/sessions/largest",
    ];
    for path in paths {
        let times: Vec<f64> = (0..11).map(|_| ms(|| fetch(&daemon, path))).collect();
        println!(
            "{path:30} median ms {:5.1}  slowest ms {:5.1}",
            percentile(times.clone(), 50),
            percentile(times, 100)
        );
    }
    let (alone, is_done) = (ack_p99(&daemon, "alone"), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            paths
                .iter()
                .cycle()
                .take_while(|_| !is_done.load(Ordering::Relaxed))
                .for_each(|path| fetch(&daemon, path))
        });
        println!("ack p99 ms: {alone:.1} alone, {:.1} while pages are read", ack_p99(&daemon, "beside"));
        is_done.store(true, Ordering::Relaxed);
    });
}
