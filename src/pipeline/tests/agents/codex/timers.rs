//! When Codex's turns and sessions are sent.

use super::*;

#[test]
fn a_logged_answer_ends_its_turn() {
    let mut rig = rig(&[]);
    let answer = record(99, "agent_response", json!({"response": "Done."}));
    let spans = post(&mut rig, &[prompt(0, "Hi"), request(20), answer, usage(100)]).wait(MINUTE).spans();
    assert_eq!(spans.only("turn")["output.value"], "Done.");
    assert_eq!(spans.only("turn").total_tokens(), 1010);
}

#[test]
fn without_an_answer_or_a_hook_a_turn_is_held() {
    let mut rig = rig(&[]);
    assert!(
        post(&mut rig, &[prompt(0, "[REDACTED]"), request(20), usage(100)])
            .wait(2 * MINUTE)
            .ends("turn")
            .is_empty()
    );
    assert_eq!(hook(&mut rig, "Stop").wait(10 * SECOND).ends("turn"), ["hook"]);
    let spans = hook(&mut rig, "SessionEnd").wait(10 * SECOND).spans();
    assert_eq!(spans.only("session")["agent.session_end_reason"], "hook");
}

#[test]
fn a_long_tool_does_not_split_its_turn() {
    for logs_its_start in [true, false] {
        let mut rig = rig(&[]);
        let mut records = vec![prompt(0, "Build"), request(20), usage(100)];
        records.extend(logs_its_start.then(|| tool_start(100)));
        post(&mut rig, &records).wait(4 * MINUTE);
        let spans =
            post(&mut rig, &[tool_result(240_100, 240_000, "make"), request(240_120), usage(240_200)])
                .wait(HOUR)
                .spans();
        let (start, end) = spans.only("tool").times();
        assert_eq!(end - start, 240_000);
        assert_eq!(spans.only("turn")["turn.api_call_count"], 2);
    }
}

#[test]
fn a_hook_that_comes_before_the_last_batch_waits_for_it() {
    let mut rig = rig(&[]);
    post(&mut rig, &[prompt(0, "[REDACTED]"), request(20)]).wait(SECOND);
    hook(&mut rig, "Stop").wait(SECOND);
    let spans = post(&mut rig, &[usage(900)]).wait(10 * SECOND).spans();
    assert_eq!(spans.only("turn").total_tokens(), 1010);
    assert!(!spans.only("turn").is_cancelled());
}

#[test]
fn an_interrupt_cancels_the_open_call() {
    let mut rig = rig(&[]);
    post(&mut rig, &[prompt(0, "Hi"), request(20)]).wait(2 * SECOND);
    let spans = hook(&mut rig, "Interrupt").wait(10 * SECOND).spans();
    assert!(spans.only("turn").is_cancelled() && spans.only("llm").is_cancelled());
}

#[test]
fn a_turn_goes_on_when_another_stop_hook_sends_the_model_back() {
    let mut rig = rig(&[]);
    post(&mut rig, &[prompt(0, "[REDACTED]"), request(20), usage(100)]).wait(SECOND / 5);
    hook(&mut rig, "Stop").wait(SECOND);
    post(&mut rig, &[request(400)]).wait(MINUTE);
    let spans = post(&mut rig, &[usage(60_000)]).wait(HOUR).spans();
    assert_eq!(spans.only("turn")["turn.api_call_count"], 2);
}

#[test]
fn a_one_shot_run_that_lost_its_last_batch_is_not_called_cancelled() {
    let mut rig = rig(&[]);
    let request = record(20, "api_request", json!({"originator": "codex_exec"}));
    post(&mut rig, &[prompt(0, "Hi"), request]).wait(SECOND);
    let spans = hook(&mut rig, "SessionEnd").wait(10 * SECOND).spans();
    assert_eq!(spans.only("llm").outcome(), "unanswered");
    assert_eq!(spans.only("turn").outcome(), "unanswered");
}
