//! What only Gemini CLI is run for.

use super::{home_for, path_with, play, true_spans};
use crate::rig::Home;
use crate::rig::collector::Collector;
use crate::support::fixtures::GEMINI;
use crate::support::received::Spans;

fn run(home: &Home, collector: &Collector, scenario: &str) -> Spans {
    true_spans(collector, GEMINI, &play(home, GEMINI, scenario))
}

#[test]
#[ignore = "needs Gemini CLI; see .ci/run"]
fn a_one_shot_run_is_traced_over_http_and_grpc_and_ends_with_its_process() {
    for scenario in ["tools", "grpc", "subagents"] {
        let collector = Collector::start();
        let home = home_for(&collector).var("PATH", path_with(GEMINI));
        let daemon = home.start();
        let home = home.var("DAEMON", &daemon.url);
        assert_eq!(
            run(&home, &collector, scenario).only("session")["gemini.session_end_reason"],
            "process_exit"
        );
    }
}

#[test]
#[ignore = "needs Gemini CLI and the installed binaries; see .ci/run"]
fn an_installed_binary_goes_from_setup_to_a_trace() {
    for program in std::env::split_paths(&std::env::var_os("INSTALLED_BINARIES").unwrap()) {
        let collector = Collector::start();
        let mut home = home_for(&collector).var("PATH", path_with(GEMINI)).set("DATA_DIR", "");
        home.program = program;
        home.ok(&["setup", "--no-service"]);
        let _daemon = home.start();
        assert_eq!(run(&home, &collector, "tools").only("turn")["turn.end_reason"], "hook");
        assert!(!home.ok(&["doctor"]).contains("warn"));
        assert!(collector.received().contains("ag_ui.run_finished"));
    }
}

/// Our hook reports the turn's end 3 s before the user's own hook has the agent go on.
#[test]
#[ignore = "needs Gemini CLI; see .ci/run"]
fn a_turn_that_a_slow_hook_sends_back_to_work_is_one_whole_turn() {
    let collector = Collector::start();
    let home = home_for(&collector).var("PATH", path_with(GEMINI));
    let _daemon = home.start();
    home.ok(&["setup", "--no-service"]);

    let spans = run(&home, &collector, "sent-back");

    assert!(collector.received().contains("ag_ui.run_finished"), "our hook ran");
    let mut calls: Vec<_> = spans.of("llm").iter().map(|call| call.times()).collect();
    calls.sort();
    let [first, second, last] = calls[..] else { panic!("three model calls, not {calls:?}") };
    assert!(second.0 - first.1 >= 3000, "the hook's time lies between the calls: {calls:?}");
    assert!(second.1 - second.0 >= 2000, "the call after the hook keeps its length: {calls:?}");
    let (start, end) = spans.only("turn").times();
    assert!(start <= first.0 && end >= last.1, "the turn covers its calls");
}
