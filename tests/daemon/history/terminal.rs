//! The questions about one session and about failures, as the commands answer them.

use serde_json::json;

use super::column;
use crate::rig::Home;
use crate::support::fixtures::{gemini_logs, turn};

fn home_with(capture: &str) -> Home {
    let home = Home::new().set("AGENTS", "gemini-cli,codex");
    let daemon = home.start();
    daemon.play(capture);
    daemon.stop();
    home
}

#[test]
fn a_transcript_has_each_agents_edits_as_diffs() {
    for capture in ["tools-0.72.0", "codex/direct-0.177.3"] {
        let told = home_with(capture).ok(&["show", "--transcript"]);
        let has_line = |start: &str| told.lines().any(|line| line.starts_with(start));
        assert!(has_line("> ") && has_line("  +") && has_line("  Changed "), "{told}");
    }
}

#[test]
fn an_approval_is_time_spent_waiting_for_you() {
    let drawn = home_with("approvals-0.72.0").ok(&["show"]);
    assert!(drawn.contains("waiting for you"), "{drawn}");
}

#[test]
fn a_failure_leads_to_its_span() {
    let home = home_with("tools-0.72.0");
    let tools = home.json(&["failures"])["tools"].take();
    assert_eq!(
        [column(&tools, "errors"), column(&tools, "failure_rate")],
        [json!([1, 0, 0]), json!([0.5, 0.0, 0.0])]
    );
    let error = &tools[0]["commonest_errors"][0];
    let [session, span] = ["session_id", "span_id"].map(|id| error["spans"][0][id].as_str().unwrap());
    assert_eq!(error["message"], "File not found: …");
    assert!(home.ok(&["show", session, "--span", span]).contains("missing.txt"));
}

#[test]
fn tables_fit_the_width_and_a_pipe_gets_no_escape() {
    let home = home_with("subagents-0.72.0").var("COLUMNS", 60);
    let daemon = home.start();
    daemon.log(&gemini_logs(&turn(0, json!({"prompt": format!("\u{1b}[2J{}", "語".repeat(99))}))));
    daemon.stop();
    for command in
        [&["sessions"][..], &["usage"], &["failures"], &["show", "f62c"], &["show", "f62c", "--context"]]
    {
        let shown = home.ok(command);
        let width = |line: &str| line.chars().count() + line.matches('語').count();
        let mut table = shown.lines().skip(1).filter(|line| line.contains("  "));
        assert!(table.all(|line| width(line) <= 60), "{shown}");
    }
    assert!(!home.ok(&["show", "s", "--transcript"]).contains('\u{1b}'));
}
