//! When turns and sessions are sent.

use std::process::{Child, Command, Stdio};

use super::*;
use crate::support::fixtures::{event, logs_from, response, turn};

const NONE: [Value; 0] = [];

fn asked() -> Vec<Value> {
    turn(0, json!({}))[..2].to_vec()
}

#[test]
fn a_settled_turn_and_its_session_end_after_their_silences_and_keep_their_times() {
    let mut rig = Rig::new(&[]);
    assert_eq!(rig.log(&turn(0, json!({}))).wait(14 * SECOND).ends("turn"), NONE);
    assert_eq!(rig.wait(SECOND).ends("turn"), ["idle"]);
    assert_eq!(rig.wait(584 * SECOND).ends("session"), NONE);
    assert_eq!(rig.wait(SECOND).ends("session"), ["idle"]);
    assert_eq!(rig.spans().only("session").times(), (START_MS as i64, START_MS as i64 + 110));
}

#[test]
fn pending_work_holds_a_turn_open() {
    for pending in [
        vec![],
        vec![response(110, json!({"functionCall": {"name": "run_shell_command"}}), json!({}))],
        vec![event(110, "api_error", json!({"status_code": 429, "duration_ms": 100}))],
        vec![event(110, "api_response", json!({"duration_ms": 100, "input_token_count": 5}))],
        vec![
            response(110, json!({"text": "Done."}), json!({})),
            event(120, "agent.start", json!({"agent_id": "a"})),
        ],
    ] {
        let mut rig = Rig::new(&[]);
        assert_eq!(rig.log(&asked()).log(&pending).wait(599 * SECOND).ends("turn"), NONE, "{pending:?}");
        assert_eq!(rig.wait(SECOND).ends("turn"), ["idle"]);
    }
}

#[test]
fn a_hook_waits_until_the_cli_has_logged_its_hooks() {
    let mut rig = Rig::new(&[]);
    assert_eq!(rig.log(&asked()).hook(120, "AfterAgent").wait(5 * SECOND).ends("turn"), NONE);
    assert_eq!(rig.log(&turn(0, json!({}))[2..]).wait(5 * SECOND).ends("turn"), NONE);
    let logged = event(130, "hook_call", json!({"hook_event_name": "AfterAgent"}));
    assert_eq!(rig.log(&[logged]).wait(2 * SECOND).ends("turn"), ["hook"]);
    assert_eq!(rig.spans().only("turn")["output.value"], "Done.");
}

#[test]
fn a_slow_hook_that_sends_the_agent_back_leaves_one_turn() {
    let at = (UnixTime::EPOCH + Duration::from_millis(START_MS + 120)).timestamp();
    let ours =
        json!({"hook_event_name": "AfterAgent", "session_id": "s", "timestamp": at, "transcript_path": ""});
    let hooks = [json!({"decision": "deny"}), json!({})].map(|output| {
        event(
            40_120,
            "hook_call",
            json!({"hook_event_name": "AfterAgent", "duration_ms": 40_000, "stdout": output}),
        )
    });
    let mut rig = Rig::new(&[]);
    rig.notify(&ours).log(&turn(0, json!({}))).wait(40 * SECOND).log(&hooks).wait(30 * SECOND);
    let spans = rig.log(&turn(70_000, json!({}))[1..]).wait(HOUR).spans();
    assert_eq!(spans.only("turn").count("agent.usage.total_tokens"), 2000);
}

#[test]
fn work_after_a_pause_of_any_length_continues_its_turn() {
    for pause in [20 * SECOND, 5 * HOUR] {
        let ms = pause.as_millis() as u64;
        let mut rig = Rig::new(&[]);
        let spans =
            rig.log(&turn(0, json!({}))).wait(pause).log(&turn(ms, json!({}))[1..]).wait(HOUR).spans();
        spans.assert_sound();
        let [first, second] = spans.of("turn")[..] else { panic!("{spans:?}") };
        assert_eq!((&second["turn.number"], &second["turn.continued"]), (&json!(1), &json!(true)));
        assert_eq!(second.raw.links[0].span_id, first.raw.span_id);
        assert_eq!(second.times().1 - second.times().0, 100);
        assert_eq!(second.count("agent.usage.total_tokens"), 1000);
        assert_eq!(spans.of("session").iter().map(|span| span.count("session.turn_count")).sum::<i64>(), 1);
    }
}

#[test]
fn the_new_id_from_the_quota_dialog_is_the_same_session_for_logs_hooks_and_delete() {
    let resource = json!({"service.name": "gemini-cli", "process.pid": 1});
    let failed =
        [asked(), vec![event(110, "api_error", json!({"status_code": 429, "duration_ms": 100}))]].concat();
    let dialog = event(9000, "flash_fallback", json!({"session.id": "t", "prompt_id": ""}));
    let mut rig = Rig::new(&[]);
    rig.post(&logs_from(&resource, &failed)).post(&logs_from(&resource, &[dialog]));
    let mut rig = rig.restart();
    rig.post(&logs_from(&resource, &turn(9000, json!({"session.id": "t"}))[1..]));
    rig.notify(&json!({"hook_event_name": "SessionEnd", "session_id": "t"})).wait(2 * SECOND);
    let reader = crate::store::queries::Reader::open(rig.folder.path()).unwrap().unwrap();
    let sessions = reader.sessions(&Default::default(), 9, 0).unwrap();
    assert_eq!(sessions.iter().map(|session| (&*session.id, session.turns)).collect::<Vec<_>>(), [("s", 1)]);
    drop(reader);
    assert_eq!(rig.pipeline.open_sessions(), 0);

    rig.pipeline
        .delete(&crate::store::deletion::Deletion::Sessions(["s".to_owned()].into()), rig.now)
        .unwrap();
    assert!(rig.sent().logs().is_empty());
}

#[test]
fn hooks_that_come_before_any_log_still_end_the_turn_and_the_session() {
    let mut rig = Rig::new(&[]);
    rig.hook(120, "AfterAgent")
        .hook(130, "SessionEnd")
        .wait(SECOND)
        .log(&turn(0, json!({})))
        .wait(2 * SECOND);
    assert_eq!([rig.ends("turn"), rig.ends("session")], [["hook"], ["hook"]]);
}

#[test]
fn the_scripts_payload_ends_the_turn_and_is_announced() {
    let mut rig = Rig::new(&[]);
    rig.log(&turn(0, json!({})))
        .wait(SECOND)
        .notify(&json!({"type": "after-agent", "sessionId": "s", "cwd": "/code"}));
    assert_eq!(rig.wait(2 * SECOND).spans().only("turn").resource["working_directory"], "/code");
    let announced = rig.sent().logs().pop().unwrap();
    assert_eq!(
        ["event.name", "ag_ui.type", "ag_ui.run_id"].map(|key| announced[key].clone()),
        ["ag_ui.run_finished", "RUN_FINISHED", "s:turn:1"]
    );
}

#[test]
fn a_late_event_goes_under_its_own_turn_and_counts_in_the_session() {
    let mut rig = Rig::new(&[]);
    rig.log(&turn(0, json!({}))).log(&turn(1000, json!({"prompt_id": "s########1"})));
    let spans = rig
        .log(&[response(1500, json!({"text": "Late."}), json!({"input_token_count": 7}))])
        .wait(HOUR)
        .spans();
    spans.assert_sound();
    let late = spans.of("llm").into_iter().find(|span| span["output.value"] == "Late.").unwrap();
    assert_eq!(spans.parent(late).unwrap()["turn.number"], 1);
    assert_eq!(late.times(), (START_MS as i64 + 1400, START_MS as i64 + 1500));
    assert_eq!(spans.only("session").count("gemini.usage.total_token_count"), 2007);
}

#[test]
fn a_session_that_speaks_again_gets_a_linked_trace_and_goes_on_counting() {
    let mut rig = Rig::new(&[]);
    let spans = rig
        .log(&turn(0, json!({})))
        .wait(HOUR)
        .log(&turn(3_600_000, json!({"prompt_id": "s########1"})))
        .wait(HOUR)
        .spans();
    let [first, second] = [0, 1].map(|index| &spans.of("session")[index].raw);
    assert!(first.trace_id != second.trace_id && second.links[0].span_id == first.span_id);
    assert_eq!(spans.of("turn")[1]["turn.number"], 2);
}

#[test]
fn a_session_without_work_makes_no_trace_and_leaves_no_timer() {
    let mut rig = Rig::new(&[]);
    assert_eq!(rig.log(&[event(0, "config", json!({}))]).sent().logs().len(), 1);
    assert!(rig.wait(48 * HOUR).spans().0.is_empty());
    assert_eq!(rig.pipeline.next_deadline(), None);
}

#[test]
fn a_one_shot_session_ends_with_its_turn() {
    let mut rig = Rig::new(&[("oneshot_session_finalize_ms", "2000")]);
    assert_eq!(rig.log(&turn(0, json!({"interactive": false}))).wait(16 * SECOND).ends("session"), NONE);
    assert_eq!(rig.wait(SECOND).ends("session"), ["one_shot"]);
}

#[test]
fn a_restart_keeps_the_ids_and_starts_the_timers_again() {
    let mut rig = Rig::new(&[]);
    rig.log(&asked());
    let mut rig = rig.restart();
    rig.log(&turn(0, json!({})));
    assert_eq!(rig.restart().wait(HOUR).spans(), Rig::new(&[]).log(&turn(0, json!({}))).wait(HOUR).spans());
}

/// A process that passes for the CLI, and ends when its input is closed.
fn stand_in(rig: &mut Rig, host: &str, records: &[Value]) -> Child {
    let mut cli = Command::new("sh")
        .args(["-c", "echo; read line", "gemini"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    std::io::Read::read_exact(cli.stdout.as_mut().unwrap(), &mut [0]).unwrap();
    rig.post(&logs_from(
        &json!({"service.name": "gemini-cli", "host.name": host, "process.pid": cli.id()}),
        records,
    ));
    cli
}

#[test]
fn a_living_process_holds_pending_work_open_and_its_exit_ends_the_session() {
    let mut rig = Rig::new(&[]);
    let mut cli = stand_in(&mut rig, &crate::agents::host_name(), &asked());
    assert_eq!(rig.wait(HOUR).ends("turn"), NONE);
    cli.wait().unwrap();
    assert_eq!(rig.wait(Duration::from_millis(2500)).ends("session"), ["process_exit"]);
    assert_eq!(rig.spans().only("llm")["gemini.outcome"], "unanswered");
}

#[test]
fn a_pid_on_another_host_is_not_watched() {
    let mut rig = Rig::new(&[]);
    stand_in(&mut rig, "a-sandbox", &asked()).wait().unwrap();
    assert_eq!(rig.wait(599 * SECOND).ends("session"), NONE);
}

#[test]
fn a_settled_session_whose_process_lives_outlasts_a_restart() {
    let mut rig = Rig::new(&[]);
    let mut cli = stand_in(&mut rig, &crate::agents::host_name(), &turn(0, json!({})));
    rig.pipeline.suspend(rig.now).unwrap();
    let mut rig = rig.restart();
    assert_eq!(rig.ends("session"), NONE);
    cli.wait().unwrap();
    assert_eq!(rig.wait(3 * SECOND).ends("session"), ["process_exit"]);
}
