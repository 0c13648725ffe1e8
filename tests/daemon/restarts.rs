//! What a signal does to the sessions that are open.

use rustix::process::Signal;

use crate::rig::code;
use crate::rig::collector::Collector;
use crate::support::fixtures::{capture, gemini_logs, truth, turn};
use crate::support::truth::{RECORDED_SLACK_MS, assert_true};

#[test]
fn sigterm_after_every_request_of_a_turn_leaves_one_exact_trace() {
    let collector = Collector::start();
    let home = collector.home();
    for request in capture("slow-0.72.0").iter().filter(|request| request.path == "/v1/logs") {
        let daemon = home.start();
        assert_eq!(code(daemon.request(request)), 200);
        daemon.stop_by(Signal::TERM);
    }
    let spans = collector.received().spans();
    assert_eq!(spans.only("session")["gemini.session_end_reason"], "shutdown");
    assert_true(&spans, &truth("slow-0.72.0"), RECORDED_SLACK_MS);
}

#[test]
fn ctrl_c_ends_a_turn_that_is_at_work() {
    let collector = Collector::start();
    let home = collector.home();
    let daemon = home.start();
    daemon.log(&gemini_logs(&turn(0, serde_json::json!({}))[..2]));
    daemon.stop_by(Signal::INT);
    assert_eq!(collector.received().spans().only("llm")["gemini.outcome"], "unanswered");
}
