mod context;
mod delete;
mod terminal;
mod usage;

use std::process::Command;

use serde_json::{Value, json};

use crate::rig::collector::Collector;
use crate::rig::{Home, code, text};
use crate::support::fixtures::{gemini_logs, logs_from, truth, turn};
use crate::support::truth::{RECORDED_SLACK_MS, assert_true};

fn column(rows: &Value, key: &str) -> Value {
    rows.as_array().unwrap().iter().map(|row| row[key].clone()).collect()
}

#[test]
fn sessions_are_searched_filtered_and_paged() {
    let home = Home::new().var("TZ", "UTC");
    let daemon = home.start();
    for index in 0..51 {
        let attributes =
            json!({"session.id": index.to_string(), "model": "mine", "prompt": format!("Task {index}")});
        daemon.log(&gemini_logs(&turn(index * 1000, attributes)));
    }
    daemon.play("retry-0.72.0").play("tools-0.72.0");
    let prompts =
        |query: &str| column(&daemon.json(&format!("/api/sessions?{query}"))["sessions"], "first_prompt");
    assert_eq!(prompts("page=2"), json!(["Task 2", "Task 1", "Task 0"]));
    assert_eq!(prompts("q=MISSING.txt"), json!(["Summarise the notes into summary.md"]));
    assert_eq!(prompts("errors=1"), prompts("model=gemini-2.5-pro"));
    assert_eq!(prompts("from=2026-12-21").as_array().unwrap().len(), 2);
    assert_eq!([prompts("q=%25"), prompts("to=2026-12-19")], [json!([]), json!([])]);
    assert_eq!(column(&home.json(&["sessions", "--search", "task 50"]), "live"), json!([true]));
    assert_eq!(column(&home.json(&["usage", "--by", "tool"]), "calls"), json!([2, 1, 1]));
    assert_eq!(column(&home.json(&["usage", "--by", "model"]), "unpriced_calls"), json!([0, 51]));
}

#[test]
fn usage_is_split_by_the_kind_of_sign_in() {
    let home = Home::new();
    let daemon = home.start();
    for (session, auth_type) in [("a", "oauth-personal"), ("b", "gemini-api-key"), ("c", "oauth-personal")] {
        daemon.log(&gemini_logs(&turn(0, json!({"session.id": session, "auth_type": auth_type}))));
    }
    daemon.log(&gemini_logs(&turn(0, json!({}))));
    daemon.stop();
    let rows = home.json(&["usage", "--by", "auth"]);
    assert_eq!(column(&rows, "name"), json!(["oauth-personal", "(unknown)", "gemini-api-key"]));
    assert_eq!(column(&rows, "input_tokens"), json!([2000, 1000, 1000]));
}

#[test]
fn a_session_has_its_branch() {
    let home = Home::new();
    std::fs::create_dir_all(home.path("shop/.git")).unwrap();
    home.write("shop/.git/HEAD", "ref: refs/heads/fix/cart\n");
    let host = String::from_utf8(Command::new("uname").arg("-n").output().unwrap().stdout).unwrap();
    let resource = json!({"service.name": "gemini-cli", "host.name": host.trim()});
    let daemon = home.start();
    daemon.log(&logs_from(&resource, &turn(0, json!({}))));
    let hook = json!({"type": "after-agent", "sessionId": "s", "cwd": home.path("shop")});
    assert!(
        daemon.post("/notify", "application/json", hook.to_string()).send().unwrap().status().is_success()
    );
    daemon.stop();
    assert_eq!(column(&home.json(&["sessions"]), "branch"), json!(["fix/cart"]));
    assert!(home.ok(&["show"]).contains("shop (fix/cart)"));
}

#[test]
fn open_work_is_shown_before_it_is_sent() {
    let home = Home::new().set("TRACE_LINK", "http://localhost:16686/trace/{trace_id}");
    let daemon = home.start();
    daemon.log(&gemini_logs(&turn(0, json!({}))[..2]));
    let spans = daemon.json("/api/sessions/s")["spans"].take();
    assert_eq!(
        [column(&spans, "kind"), column(&spans, "status")],
        [json!(["session", "turn", "llm"]), json!(["ok", "running", "running"])]
    );
    assert_eq!(home.json(&["show", "last"])["spans"], spans);
    let page = daemon.get("/sessions/s").send().unwrap();
    assert!(page.headers()["content-security-policy"].to_str().unwrap().starts_with("default-src 'none'"));
    assert!(
        page.text()
            .unwrap()
            .contains(&format!("http://localhost:16686/trace/{}", spans[0]["trace_id"].as_str().unwrap()))
    );
    assert_eq!(code(daemon.get("/api/sessions/other")), 404);
}

#[test]
fn a_turn_says_where_its_time_went() {
    let home = Home::new();
    let daemon = home.start();
    let id = daemon.play("retry-0.72.0").json("/api/sessions")["sessions"][0]["id"].take();
    let calls = truth("retry-0.72.0")["calls"].take();
    let time = |call: usize, end: &str| calls[call][end].as_f64().unwrap() / 1000.0;
    let waits = time(1, "start_ms") - time(0, "end_ms") + time(2, "start_ms") - time(1, "end_ms");
    let page = text(daemon.get(&format!("/sessions/{}", id.as_str().unwrap())));
    let shown: f64 = page.split(">retry waits ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
    assert!((shown - waits).abs() < 0.2, "{shown} for {waits}");
}

#[test]
fn without_history_there_is_no_viewer() {
    let home = Home::new().set("HISTORY_DAYS", 0);
    let daemon = home.start();
    assert_eq!([daemon.play("retry-0.72.0").get("/"), daemon.get("/api/sessions")].map(code), [404; 2]);
    assert_eq!(home.json(&["sessions"]), json!([]));
}

#[test]
fn resend_brings_stored_traces_to_a_new_destination() {
    let home = Home::new();
    let daemon = home.start();
    daemon.play("subagents-0.72.0");
    daemon.stop();
    home.fails(&["resend", "last"], "no destination takes traces");
    for args in [&["resend", "last"][..], &["resend", "--since", "2026-12-01"]] {
        let collector = Collector::start();
        home.ok(&[args, &["--forward-base", &collector.url()]].concat());
        assert_true(&collector.received().spans(), &truth("subagents-0.72.0"), RECORDED_SLACK_MS);
    }
}
