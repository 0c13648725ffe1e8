//! `setup` and `doctor` for Claude Code.

use std::os::unix::fs::symlink;

use serde_json::{Value, json};

use crate::rig::Home;

const FILE: &str = ".claude/settings.json";
const SETUP: [&str; 3] = ["setup", "claude-code", "--no-service"];
const UNDO: [&str; 4] = ["setup", "claude-code", "--no-service", "--undo"];
const ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";
const PROMPTS: &str = "OTEL_LOG_USER_PROMPTS";
const NONE: [&str; 0] = [];
const USERS: &str = r#"{
    "permissions": { "deny": ["Read(.env)"] },
    "env": { "EDITOR": "vi" },
    "hooks": {
        "Stop": [{ "hooks": [{ "type": "command", "command": "say done" }] }]
    }
}
"#;

fn home_with(settings: impl ToString) -> Home {
    let home = Home::new();
    home.write(FILE, settings.to_string());
    home
}

fn set_up_from(settings: impl ToString) -> Home {
    let home = home_with(settings);
    home.ok(&SETUP);
    home
}

fn saved(home: &Home) -> Value {
    serde_json::from_str(&home.read(FILE)).unwrap()
}

fn own_url(home: &Home) -> String {
    format!("http://127.0.0.1:{}", home.port)
}

/// A home whose Claude Code sends to a collector, and whose daemon has no destination of its own.
fn team_home(more: &[(&str, &str)]) -> Home {
    let mut env = json!({
        "CLAUDE_CODE_ENABLE_TELEMETRY": "1", "OTEL_LOGS_EXPORTER": "otlp",
        "OTEL_EXPORTER_OTLP_PROTOCOL": "grpc", ENDPOINT: "http://127.0.0.1:31999",
    });
    more.iter().for_each(|(name, value)| env[name] = json!(value));
    let mut home = home_with(json!({"env": env}));
    home.env.remove("GEMINI_OTEL_INTERCEPTOR_FORWARD_BASE");
    home
}

fn faults(home: &Home) -> Vec<String> {
    let checks = home.doctor().checks;
    let faults = checks.iter().filter(|check| check["level"] != "ok");
    faults.filter_map(|check| Some(check["name"].as_str()?.strip_prefix("claude.")?.to_owned())).collect()
}

#[test]
fn setup_keeps_the_users_settings_and_is_undone_byte_for_byte() {
    let home = home_with(USERS);
    assert!(home.ok(&[&SETUP[..], &["--dry-run"]].concat()).contains(ENDPOINT));
    assert_eq!(home.read(FILE), USERS);

    assert!(home.ok(&SETUP).contains("will log your prompts and its answers."));
    let (text, settings) = (home.read(FILE), saved(&home));
    let env = json!({
        "EDITOR": "vi", "CLAUDE_CODE_ENABLE_TELEMETRY": "1", "OTEL_LOGS_EXPORTER": "otlp",
        "OTEL_METRICS_EXPORTER": "otlp", "OTEL_EXPORTER_OTLP_PROTOCOL": "http/protobuf",
        ENDPOINT: own_url(&home), PROMPTS: "1",
    });
    assert_eq!(settings["env"], env);
    assert_eq!(settings["hooks"]["Stop"][0]["hooks"][0]["command"], "say done");
    assert_eq!(faults(&home), NONE);

    home.ok(&SETUP);
    assert_eq!(home.read(FILE), text);
    home.ok(&UNDO);
    assert_eq!(home.read(FILE), USERS);
}

#[test]
fn undo_keeps_later_changes_and_removes_a_file_that_setup_made() {
    let home = set_up_from("{}");
    let mut settings = saved(&home);
    settings["model"] = json!("opus");
    settings["env"][PROMPTS] = json!("0");
    home.write(FILE, settings.to_string());
    home.ok(&UNDO);
    assert_eq!(saved(&home), json!({"model": "opus", "env": {PROMPTS: "0"}}));

    let home = Home::new();
    let file = home.path("elsewhere/settings.json");
    let home = home.var("CLAUDE_CONFIG_DIR", file.parent().unwrap().display());
    home.ok(&SETUP);
    assert!(file.exists());
    home.ok(&UNDO);
    assert!(!file.exists());
}

#[test]
fn prompts_stay_hidden_where_someone_has_chosen() {
    for home in [home_with(json!({"env": {PROMPTS: "0"}})), home_with("{}").var(PROMPTS, "0"), team_home(&[])]
    {
        assert!(home.ok(&SETUP).contains("will log no prompts or answers."));
        assert_ne!(saved(&home)["env"][PROMPTS], "1");
    }
}

#[test]
fn a_collector_is_adopted_unless_it_needs_more_than_its_address() {
    let home = team_home(&[]);
    assert!(home.ok(&SETUP).contains("send to http://127.0.0.1:31999. The daemon forwards there"));
    assert_eq!(saved(&home)["env"]["OTEL_EXPORTER_OTLP_PROTOCOL"], "grpc");

    let ran = team_home(&[("OTEL_EXPORTER_OTLP_HEADERS", "key=secret")]).run(&SETUP);
    assert!(ran.err.contains("--forward-base http://127.0.0.1:31999 --forward-protocol grpc"), "{}", ran.err);
}

#[test]
fn an_endpoint_for_logs_is_the_only_one_that_is_replaced() {
    const LOGS: &str = "OTEL_EXPORTER_OTLP_LOGS_ENDPOINT";
    let home =
        team_home(&[("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json"), (LOGS, "http://127.0.0.1:31998/v1/logs")]);
    let before = home.read(FILE);
    assert!(home.run(&SETUP).err.contains("send to http://127.0.0.1:31998, which gets nothing"));
    assert_eq!(saved(&home)["env"][LOGS], own_url(&home) + "/v1/logs");
    assert_eq!(saved(&home)["env"][ENDPOINT], "http://127.0.0.1:31999");
    home.ok(&UNDO);
    assert_eq!(home.read(FILE), before);
}

#[test]
fn stop_failure_is_hooked_only_in_a_release_that_knows_it() {
    for (version, is_known) in [("2.1.353", true), ("2.1.9", false), ("wrapper", false)] {
        let home = Home::new();
        std::fs::create_dir(home.path("bin")).unwrap();
        symlink(home.write(&format!("versions/{version}"), ""), home.path("bin/claude")).unwrap();
        home.ok(&SETUP);
        assert_eq!(saved(&home)["hooks"]["StopFailure"].is_array(), is_known, "{version}");
    }
}

#[test]
fn the_hook_is_silent_and_succeeds_with_our_program_removed() {
    let settings = saved(&set_up_from("{}"));
    let command = settings["hooks"]["Stop"][0]["hooks"][0]["command"].as_str().unwrap();
    let home = Home::new();
    let gone = command.replace(home.program.to_str().unwrap(), home.path("gone").to_str().unwrap());
    assert_ne!(gone, command);
    let output = home.command("/bin/sh").args(["-c", &gone]).output().unwrap();
    assert!(output.status.success() && output.stdout.is_empty() && output.stderr.is_empty());
}

#[test]
fn what_cannot_work_is_refused_or_named() {
    Home::new().fails(&[&SETUP[..], &["--project"]].concat(), "leave out --project");
    for (text, saying) in [(r#"{"env": {}, "env": {}}"#, "twice"), (r#"{"env": []}"#, "not an object")] {
        let home = home_with(text);
        home.fails(&SETUP, saying);
        assert_eq!(home.read(FILE), text);
    }
    let home = home_with("// Mine.\n{}");
    assert!(home.run(&SETUP).err.contains("it has comments"));
    assert!(home.read(FILE).starts_with("// Mine."));
}

#[test]
fn doctor_finds_what_silences_it() {
    for (name, value, fault) in [
        ("OTEL_EXPORTER_OTLP_LOGS_ENDPOINT", "http://127.0.0.1:31999/v1/logs", "endpoint"),
        ("OTEL_EXPORTER_OTLP_LOGS_PROTOCOL", "http", "protocol"),
        ("OTEL_METRICS_INCLUDE_SESSION_ID", "false", "session"),
    ] {
        assert_eq!(faults(&set_up_from("{}").var(name, value)), [fault]);
    }

    let home = set_up_from("{}").var("CLAUDE_CODE_ENABLE_TELEMETRY", "0");
    let project_file = "project/.claude/settings.json";
    home.write(project_file, json!({"env": {ENDPOINT: "http://127.0.0.1:31999"}}).to_string());
    assert_eq!(faults(&home), NONE);
    home.write(project_file, r#"{"env": {"OTEL_LOGS_EXPORTER": "none"}, "disableAllHooks": true}"#);
    assert_eq!(faults(&home), ["enabled", "hooks"]);
}

#[test]
fn the_token_is_asked_for_as_it_must_be_written() {
    let home = Home::new().set("AUTH_TOKEN", "a-long-enough-token");
    assert!(home.run(&SETUP).err.contains("Authorization=Bearer TOKEN"));
    let home = home.var("OTEL_EXPORTER_OTLP_HEADERS", "Authorization=Bearer%20a-long-enough-token");
    assert_eq!(faults(&home), ["token"]);
    assert_eq!(
        faults(&home.var("OTEL_EXPORTER_OTLP_HEADERS", "Authorization=Bearer a-long-enough-token")),
        NONE
    );
}
