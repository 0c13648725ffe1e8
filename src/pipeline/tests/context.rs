//! Where a session ran: its repository, and the span that started it.

use std::fs;

use super::*;
use crate::support::fixtures::{logs_from, turn};

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const PARENT: &str = "b7ad6b7169203331";

fn under(traceparent: &str, settings: &[(&str, &str)]) -> Spans {
    let resource = json!({"service.name": "gemini-cli", "traceparent": traceparent});
    Rig::new(settings).post(&logs_from(&resource, &turn(0, json!({})))).wait(HOUR).spans()
}

#[test]
fn a_session_joins_a_valid_traceparent_only_when_asked_to() {
    let valid = format!("00-{TRACE}-{PARENT}-01");
    for trace_per in ["session", "turn"] {
        let spans = under(&valid, &[("join_traceparent", "true"), ("trace_per", trace_per)]);
        assert!(spans.0.iter().all(|span| hex::encode(&span.raw.trace_id) == TRACE));
        assert_eq!(hex::encode(&spans.only("session").raw.parent_span_id), PARENT);
    }
    under(&valid, &[]).assert_sound();
    for invalid in [
        valid.replace(PARENT, "0000000000000000"),
        valid.replacen("00", "ff", 1),
        format!("{valid}-"),
        "é".into(),
    ] {
        under(&invalid, &[("join_traceparent", "true")]).assert_sound();
    }
}

#[test]
fn a_session_names_its_repository_and_branch() {
    let home = TempDir::new().unwrap();
    for (file, text) in [
        ("shop/.git/HEAD", "ref: refs/heads/fix/cart\n"),
        ("shop/src/main.py", ""),
        ("shop/.git/worktrees/trial/HEAD", "1f0c5e\n"),
        ("shop/.git/worktrees/trial/commondir", "../..\n"),
        ("trial/.git", "gitdir: ../shop/.git/worktrees/trial\n"),
    ] {
        let path = home.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    let here = crate::agents::host_name();
    for (folder, host, content, expected) in [
        ("shop/src", &*here, "preview", json!(["shop", "fix/cart"])),
        ("trial", &here, "preview", json!(["shop", null])),
        ("shop", "elsewhere", "preview", json!([null, null])),
        ("shop", &here, "none", json!([null, null])),
    ] {
        let mut rig = Rig::new(&[("content", content)]);
        rig.post(&logs_from(&json!({"service.name": "gemini-cli", "host.name": host}), &turn(0, json!({}))));
        rig.notify(&json!({"type": "after-agent", "sessionId": "s", "cwd": home.path().join(folder)}));
        let spans = rig.wait(HOUR).spans();
        let session = spans.only("session");
        assert_eq!(json!([session["vcs.repository.name"], session["vcs.ref.head.name"]]), expected);
    }
}

#[test]
fn every_span_names_its_agent_and_sign_in() {
    let spans = Rig::new(&[("content", "full")]).play("tools-0.72.0").spans();
    for span in &spans.0 {
        assert_eq!([&span["agent.name"], &span["agent.auth_type"]], ["gemini-cli", "gemini-api-key"]);
    }
    let call = spans.of("llm")[1];
    assert_eq!(call["user.id"], spans.only("session")["user.id"]);
    assert_eq!([&call["agent.role"], &call["llm.system"]], ["main", "vertexai"]);
    assert!(call["langfuse.observation.input"].as_str().unwrap().contains("Summarise the notes"));
    assert_eq!(spans.only("turn").count("agent.usage.input_tokens"), 5370);
}
