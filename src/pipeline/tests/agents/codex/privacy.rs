//! What text of Codex's leaves, and what `delete` takes.

use super::*;
use crate::store::deletion::Deletion;
use crate::support::any_file_holds;

const MARKER: &str = "PLANTED";
/// What the recorded people, models and tools wrote.
const WRITTEN: [&str; 6] =
    ["Summarise the notes", "Ship on Friday", "notes.txt", "sleep 1", "task_code", "/home/dev"];

/// A turn with the marker wherever Codex logs text or names its user.
fn planted_turn(rig: &mut Rig, prompt_text: &str) {
    let user = json!({"user.email": MARKER, "user.account_id": MARKER, "agent_name": MARKER, "next_release": MARKER});
    let spawn =
        json!({"kind": "spawn", "sender_thread_id": "c", "receiver_thread_id": "sub", "content": MARKER});
    let records = [
        record(0, "conversation_starts", user.clone()),
        prompt(1, prompt_text),
        record(2, "new", user),
        record(20, "api_request", json!({"http.response.status_code": 500, "error.message": MARKER})),
        request(40),
        usage(100),
        tool_start(100),
        record(150, "agent_communication", spawn),
        record(160, "agent_response", json!({"conversation.id": "sub", "response": MARKER})),
        tool_result(200, 100, MARKER),
        request(220),
        record(299, "agent_response", json!({"response": MARKER})),
        usage(300),
    ];
    let stop = json!({"hook_event_name": "Stop", "session_id": "c", "last_assistant_message": MARKER});
    post(rig, &records).wait(SECOND).notify_from("codex", &stop).wait(HOUR);
}

fn spans_hold(rig: &mut Rig, text: &str) -> bool {
    crate::support::holds(rig.sent().bytes("traces"), text)
}

#[test]
fn with_prompts_hidden_no_text_reaches_a_span() {
    for (prompt_text, is_shown) in [("Hi", true), ("[REDACTED]", false)] {
        let mut rig = rig(&[]);
        planted_turn(&mut rig, prompt_text);
        assert_eq!(spans_hold(&mut rig, MARKER), is_shown);
        assert!(!spans_hold(&mut rig, "[REDACTED]"));
    }
    let mut rig = rig(&[]);
    rig.play("codex/private-0.177.3").play("codex/defaults-0.177.3");
    assert_eq!(WRITTEN.into_iter().find(|text| spans_hold(&mut rig, text)), None);
}

#[test]
fn with_none_and_strip_no_text_reaches_the_collector_or_the_disk() {
    for (settings, is_shown) in
        [(&[][..], true), (&[("content", "none"), ("forward_content", "strip")], false)]
    {
        let mut rig = rig(&[settings, &[("forward_native_traces", "true")]].concat());
        planted_turn(&mut rig, MARKER);
        for name in ["traces", "binary", "subagents"] {
            rig.play(&format!("codex/{name}-0.177.3"));
        }
        for text in WRITTEN.into_iter().chain([MARKER]) {
            assert_eq!(
                rig.sent().contains(text) || any_file_holds(rig.folder.path(), text),
                is_shown,
                "{text}"
            );
        }
    }
}

#[test]
fn secrets_are_masked() {
    let key = format!("ghp_{}", "a1B2c3D4e5F6".repeat(3));
    let mut rig = rig(&[("forward_content", "redact")]);
    let records = [
        prompt(0, &format!("Use {key}")),
        request(20),
        usage(100),
        tool_result(200, 100, &format!("echo {key}")),
    ];
    let sent = post(&mut rig, &records).wait(HOUR).sent();
    assert!(sent.contains("echo ") && !sent.contains(&key));
}

#[test]
fn deleting_a_session_takes_its_subagents_and_titles_too() {
    for name in ["subagents", "defaults"] {
        let mut rig = rig(&[]);
        rig.play(&format!("codex/{name}-0.177.3"));
        let sessions: Vec<_> = rig.pipeline.inventory().unwrap().into_keys().collect();
        assert_eq!(sessions.len(), 1, "{name}");

        rig.pipeline.delete(&Deletion::Sessions(sessions.into_iter().collect()), rig.now).unwrap();

        assert!(rig.pipeline.inventory().unwrap().is_empty());
        assert!(rig.spans().0.is_empty());
        let logs = rig.sent().logs();
        let of_conversations =
            logs.iter().filter(|log| !log["conversation.id"].is_null() || !log["content"].is_null());
        assert_eq!(of_conversations.count(), 0, "{name}");
        assert!(!any_file_holds(rig.folder.path(), "task_code"), "{name}");
    }
}
