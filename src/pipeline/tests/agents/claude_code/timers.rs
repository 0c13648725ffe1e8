//! When a turn is sent. No record ends one.

use super::*;
use crate::support::fixtures::{capture, text, truth};
use crate::support::truth::{RECORDED_SLACK_MS, assert_true};

const MINUTE: Duration = Duration::from_secs(60);

fn stop_hooks(ms: u64, id: &str, blocking: u64) -> [Value; 2] {
    let attributes = json!({"prompt.id": id, "hook_event": "Stop", "num_blocking": blocking});
    [
        record(ms, "hook_execution_start", attributes.clone()),
        record(ms + 10, "hook_execution_complete", attributes),
    ]
}

fn answered() -> Rig {
    let mut rig = rig(&[]);
    send(rig.wait(SECOND), &[prompt(0), call(200, json!({}))]);
    rig
}

#[test]
fn without_hooks_a_long_approval_and_a_long_tool_stay_in_one_turn() {
    let mut rig = answered();
    assert!(rig.wait(4 * MINUTE).ends("turn").is_empty());
    let tool =
        json!({"tool_name": "Bash", "tool_use_id": "t", "request_id": "req_200", "source": "user_temporary"});
    send(&mut rig, &[record(240_200, "tool_decision", tool.clone())]).wait(4 * MINUTE);
    let mut result = tool;
    result["duration_ms"] = json!("240000");
    send(&mut rig, &[record(480_200, "tool_result", result), call(480_400, json!({}))]);

    let spans = rig.wait(HOUR).spans();
    assert_eq!(spans.only("turn").end_ms() - spans.only("turn").start_ms(), 480_400);
    assert_eq!(spans.only("tool").count("tool.wait_ms"), 240_000);
}

#[test]
fn an_approval_that_outlasts_the_session_continues_its_turn() {
    let mut rig = answered();
    let tool = json!({"tool_name": "Bash", "tool_use_id": "t", "request_id": "req_200"});
    let rest = [record(3_600_000, "tool_result", tool), call(3_600_400, json!({}))];
    let spans = send(rig.wait(HOUR), &rest).wait(HOUR).spans();
    let are_continued: Vec<_> = spans.of("turn").iter().map(|turn| turn["turn.continued"] == true).collect();
    assert_eq!(are_continued, [false, true]);
    assert_eq!((spans.of("llm").len(), spans.of("tool").len()), (2, 1));
}

#[test]
fn a_hook_that_comes_before_the_logs_ends_their_turn() {
    let mut rig = rig(&[]);
    hook(rig.wait(SECOND), "Stop").wait(4 * SECOND);
    send(&mut rig, &[&[prompt(0), call(900, json!({}))][..], &stop_hooks(995, "p", 0)].concat());
    assert_eq!(rig.wait(7 * SECOND).ends("turn"), ["hook"]);
    assert!(rig.ends("session").is_empty());
    assert_eq!(hook(&mut rig, "SessionEnd").wait(7 * SECOND).spans().of("session").len(), 1);
}

#[test]
fn a_failed_turn_is_ended_by_its_hook() {
    let mut rig = rig(&[]);
    hook(rig.wait(SECOND), "StopFailure").wait(4 * SECOND);
    send(
        &mut rig,
        &[prompt(0), record(900, "api_error", json!({"query_source": "sdk", "status_code": 400}))],
    );
    assert_eq!(rig.wait(7 * SECOND).ends("turn"), ["hook"]);
}

#[test]
fn another_hook_can_send_the_model_back_to_work() {
    let mut rig = answered();
    let [start, end] = stop_hooks(995, "p", 1);
    send(hook(&mut rig, "Stop").wait(4 * SECOND), &[start]).wait(MINUTE);
    assert!(send(&mut rig, &[end]).wait(MINUTE).ends("turn").is_empty());
    send(&mut rig, &[&[call(120_000, json!({}))][..], &stop_hooks(120_010, "p", 0)].concat());
    assert_eq!(rig.wait(7 * SECOND).ends("turn"), ["hook"]);
}

#[test]
fn a_stopped_turn_waits_for_its_prompt_suggestion() {
    let suggestion = |ms, id| call(ms, json!({"prompt.id": id, "query_source": "prompt_suggestion"}));
    let turn = |ms, id| {
        let of_prompt = json!({"prompt.id": id});
        let work = [record(ms, "user_prompt", of_prompt.clone()), call(ms + 200, of_prompt)];
        [work, stop_hooks(ms + 210, id, 0)].concat()
    };
    let mut rig = rig(&[]);
    send(send(&mut rig, &turn(0, "a")), &[suggestion(900, "a")]).wait(MINUTE);
    send(&mut rig, &turn(60_000, "b")).wait(8 * SECOND);
    send(&mut rig, &[suggestion(63_000, "b")]).wait(MINUTE);
    send(&mut rig, &turn(130_000, "c")).wait(MINUTE);
    assert_eq!(rig.ends("turn"), ["hook"; 3]);
}

#[test]
fn the_recorded_hooks_change_nothing_but_the_ends() {
    let name = format!("{CLAUDE}/hooks-2.1.353");
    let hooks = text(&format!("{name}.hooks.jsonl"));
    let mut hooks = hooks.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).peekable();
    let mut rig = rig(&[]);
    let at = |ms: u64| UnixTime::EPOCH + Duration::from_millis(ms);
    let arrivals = arrivals(&capture(&name));
    rig.now.wall = at(hooks.peek().unwrap()["at_ms"].as_u64().unwrap());
    for arrival in arrivals.iter().map(Some).chain([None]) {
        let limit = arrival.map_or(u64::MAX, |arrival| arrival.at_ms);
        while let Some(hook) = hooks.next_if(|hook| hook["at_ms"].as_u64() <= Some(limit)) {
            rig.wait(at(hook["at_ms"].as_u64().unwrap()).since(rig.now.wall));
            let (agent, input) = (crate::agents::named(CLAUDE).unwrap(), hook["stdin"].to_string());
            if let Some(notice) =
                agent.read_hook(input.as_bytes(), &rig.pipeline.rules.policy, rig.now.wall).unwrap()
            {
                rig.pipeline.notify(&notice, rig.now).unwrap();
            }
        }
        if let Some(arrival) = arrival {
            rig.wait(at(arrival.at_ms).since(rig.now.wall)).ingest(&arrival.request);
        }
    }
    assert_true(&rig.wait(7 * SECOND).spans(), &truth(&name), RECORDED_SLACK_MS);
    assert_eq!(rig.spans().of("turn").len(), 5);
}
