//! Several agents in one daemon: turning them on and off, and telling their sessions apart.

use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use crate::rig::{Home, free_port, text};
use crate::support::fixtures::{names, truth};
use crate::support::{any_file_holds, list};

const CONFIG: &str = ".config/gemini-otel-interceptor/config.toml";

fn capture_of(agent: &str, scenario: &str) -> String {
    let prefix = format!("{agent}/{scenario}-");
    names(".requests.jsonl.gz").into_iter().find(|name| name.starts_with(&prefix)).unwrap()
}

fn sorted(rows: &Value, key: &str) -> Vec<String> {
    let mut column: Vec<_> = list(rows).iter().map(|row| row[key].as_str().unwrap().to_owned()).collect();
    column.sort();
    column
}

#[test]
fn sessions_and_usage_say_which_agent_it_was_and_filter_by_it() {
    let home = Home::new().set("AGENTS", "gemini-cli, codex,claude-code,qwen-code");
    let daemon = home.start();
    daemon.play("tools-0.72.0");
    for agent in ["codex", "claude-code", "qwen-code"] {
        daemon.play(&capture_of(agent, "tools"));
    }
    assert_eq!(sorted(&daemon.json("/api/sessions?agent=codex")["sessions"], "agent"), ["codex"]);
    let page = text(daemon.get("/?agent=codex"));
    assert!(page.contains(">codex</td>") && !page.contains("qwen-code"));
    daemon.stop();

    let all = ["claude-code", "codex", "gemini-cli", "qwen-code"];
    assert_eq!(sorted(&home.json(&["sessions"]), "agent"), all);
    assert_eq!(sorted(&home.json(&["usage", "--by", "agent"]), "name"), all);
    let session = &home.json(&["sessions", "--agent", "claude"])[0];
    assert_eq!(session["agent"], "claude-code");
    let usage = home.json(&["usage", "--by", "agent", "--agent", "claude-code"]);
    assert_eq!((list(&usage).len(), &usage[0]["input_tokens"]), (1, &session["input_tokens"]));
}

#[test]
fn an_agent_that_is_off_is_named_with_the_way_to_turn_it_on() {
    let home = Home::new();
    let daemon = home.start();
    daemon.play(&capture_of("codex", "tools"));
    let advice = "gemini-otel-interceptor setup codex";
    assert!(home.ok(&["status"]).contains(advice));
    assert!(text(daemon.get("/")).contains(advice));
    assert!(home.doctor().ran.out.contains(advice));
    assert_eq!(home.json(&["sessions"]), json!([]));
}

#[test]
fn setup_adds_an_agent_and_undo_takes_only_that_one_away() {
    let home = Home::new();
    home.ok(&["setup", "codex", "--no-service", "--dry-run"]);
    assert!(!home.path(CONFIG).exists());
    home.ok(&["setup", "codex", "--no-service"]);
    home.ok(&["setup", "claude", "--no-service"]);
    assert!(home.read(CONFIG).contains(r#"agents = ["gemini-cli", "codex", "claude-code"]"#));

    let said = home.ok(&["setup", "codex", "--undo"]);
    assert!(said.contains("The service stays, because Claude Code uses it."), "{said}");
    assert!(home.read(CONFIG).contains(r#"agents = ["gemini-cli", "claude-code"]"#));
}

#[test]
fn a_bare_setup_names_the_other_agents_that_are_installed() {
    let home = Home::new();
    let program = home.write("bin/codex", "");
    std::fs::set_permissions(program, std::fs::Permissions::from_mode(0o755)).unwrap();
    let said = home.ok(&["setup", "--no-service"]);
    assert!(said.contains("setup codex") && !said.contains("qwen"), "{said}");
    assert!(!home.path(".codex").exists());
}

#[test]
fn a_misspelt_agent_is_refused_with_the_right_name() {
    Home::new().fails(&["setup", "codx"], "did you mean `codex`?");
    Home::new().set("AGENTS", "claude").fails(&["sessions"], "did you mean `claude-code`?");
}

#[test]
fn one_agents_collector_does_not_get_the_conversations_of_the_others() {
    let mut home = Home::new();
    home.env.remove("GEMINI_OTEL_INTERCEPTOR_FORWARD_BASE");
    home.ok(&["setup", "codex", "--no-service"]);
    let telemetry = json!({"enabled": true, "otlpProtocol": "http", "otlpEndpoint": "http://127.0.0.1:9"});
    home.write(".gemini/settings.json", json!({"telemetry": telemetry}).to_string());
    let ran = home.run(&["setup", "--no-service"]);
    assert!(ran.err.contains("which gets nothing after this change"), "{}", ran.err);
    assert!(!home.read(CONFIG).contains("127.0.0.1:9"));
}

#[test]
fn each_agents_session_is_shown_live_masked_kept_through_a_kill_and_deleted() {
    for (agent, scenario) in [("codex", "chat"), ("claude-code", "detailed"), ("qwen-code", "chat")] {
        let name = capture_of(agent, scenario);
        let prompt = truth(&name)["turns"][0]["prompt"].as_str().unwrap().to_owned();
        let (first_word, rest) = prompt.split_once(' ').unwrap();
        let nowhere = format!("http://127.0.0.1:{}", free_port());
        let home = Home::new().set("AGENTS", agent).set("FORWARD_BASE", nowhere);
        let home = home.set("MASK_PATTERNS", first_word).set("FORWARD_CONTENT", "redact");
        home.start().play(&name);

        let daemon = home.start();
        let session = list(&daemon.json("/api/sessions")["sessions"]).last().unwrap().clone();
        let id = session["id"].as_str().unwrap();
        assert_eq!(session["first_prompt"], format!("[REDACTED] {rest}"), "{agent}");
        assert!(text(daemon.get(&format!("/sessions/{id}"))).contains("Turn 1"), "{agent}");
        assert!(any_file_holds(&home.path("data"), id) && !any_file_holds(&home.path("data"), &prompt));

        home.ok(&["delete", id, "--yes"]);
        assert!(!any_file_holds(&home.path("data"), id), "{agent}");
    }
}
