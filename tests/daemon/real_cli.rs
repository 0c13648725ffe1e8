//! The real Gemini CLI against a scripted model. `.ci/run` installs it, and names it in `GEMINI_CLI_BIN`.

use std::process::Command;

use crate::rig::collector::Collector;
use crate::rig::{Home, until};
use crate::support::received::Spans;
use crate::support::truth::assert_true;

/// The machine may be busy, so times are checked only roughly.
const SLACK_MS: i64 = 5000;

/// With no timers, only a hook or the exit of the process can end the session.
fn home_for(collector: &Collector) -> Home {
    let path = format!("{}:{}", std::env::var("GEMINI_CLI_BIN").unwrap(), std::env::var("PATH").unwrap());
    collector
        .home()
        .var("PATH", path)
        .set("TURN_IDLE_END_MS", 3_600_000)
        .set("SESSION_IDLE_END_MS", 3_600_000)
}

fn run(home: &Home, collector: &Collector, scenario: &str, endpoint: &str) -> Spans {
    let recorder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/recorder/gemini-cli");
    let mut drive: Command = home.command("node");
    drive
        .args([&format!("{recorder}/drive.mjs"), &format!("{recorder}/scenarios.mjs"), scenario])
        .arg(home.path("run"));
    assert!(drive.env("DAEMON", endpoint).status().unwrap().success());
    until("the session", || !collector.received().spans().of("session").is_empty());
    let spans = collector.received().spans();
    assert_true(&spans, &serde_json::from_str(&home.read("run.truth.json")).unwrap(), SLACK_MS);
    spans
}

#[test]
#[ignore = "needs Gemini CLI; see .ci/run"]
fn a_one_shot_run_is_traced_over_http_and_grpc_and_ends_with_its_process() {
    for scenario in ["tools", "grpc", "subagents"] {
        let collector = Collector::start();
        let home = home_for(&collector);
        let daemon = home.start();
        assert_eq!(
            run(&home, &collector, scenario, &daemon.url).only("session")["gemini.session_end_reason"],
            "process_exit"
        );
    }
}

#[test]
#[ignore = "needs Gemini CLI and the installed binaries; see .ci/run"]
fn an_installed_binary_goes_from_setup_to_a_trace() {
    for program in std::env::split_paths(&std::env::var_os("INSTALLED_BINARIES").unwrap()) {
        let collector = Collector::start();
        let mut home = home_for(&collector).set("DATA_DIR", "");
        home.program = program;
        home.ok(&["setup", "--no-service"]);
        let daemon = home.start();
        assert_eq!(run(&home, &collector, "tools", &daemon.url).only("turn")["turn.end_reason"], "hook");
        assert!(!home.ok(&["doctor"]).contains("warn"));
        assert!(collector.received().contains("ag_ui.run_finished"));
    }
}

#[test]
#[ignore = "needs Gemini CLI; see .ci/run"]
fn with_our_program_removed_a_prompt_is_one_model_call() {
    let collector = Collector::start();
    let mut home = home_for(&collector);
    let daemon = home.start();
    let installed = home.path("installed");
    std::fs::copy(&home.program, &installed).unwrap();
    home.program = installed.clone();
    home.ok(&["setup", "--no-service"]);
    std::fs::remove_file(installed).unwrap();
    assert_eq!(run(&home, &collector, "hello", &daemon.url).of("llm").len(), 1);
}

/// Our hook reports the turn's end 3 s before the user's own hook has the agent go on.
#[test]
#[ignore = "needs Gemini CLI; see .ci/run"]
fn a_turn_that_a_slow_hook_sends_back_to_work_is_one_whole_turn() {
    let collector = Collector::start();
    let home = home_for(&collector);
    let daemon = home.start();
    home.ok(&["setup", "--no-service"]);

    let spans = run(&home, &collector, "sent-back", &daemon.url);

    assert!(collector.received().contains("ag_ui.run_finished"), "our hook ran");
    let mut calls: Vec<_> = spans.of("llm").iter().map(|call| call.times()).collect();
    calls.sort();
    let [first, second, last] = calls[..] else { panic!("three model calls, not {calls:?}") };
    assert!(second.0 - first.1 >= 3000, "the hook's time lies between the calls: {calls:?}");
    assert!(second.1 - second.0 >= 2000, "the call after the hook keeps its length: {calls:?}");
    let (start, end) = spans.only("turn").times();
    assert!(start <= first.0 && end >= last.1, "the turn covers its calls");
}
