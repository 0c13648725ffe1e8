//! `setup` and `doctor` for Qwen Code.

use serde_json::{Value, json};

use crate::rig::Home;

const FILE: &str = ".qwen/settings.json";
const SETUP: [&str; 3] = ["setup", "qwen-code", "--no-service"];
const UNDO: [&str; 4] = ["setup", "qwen-code", "--no-service", "--undo"];
const USERS: &str = r#"{
  // Mine.
  "hooks": { "Stop": [{ "hooks": [{ "type": "command", "command": "say done" }] }] }
}
"#;

fn settings(home: &Home) -> Value {
    serde_json::from_str(&home.read(FILE).replace("// Mine.", "")).unwrap()
}

fn faults(home: &Home) -> Vec<String> {
    let checks = home.doctor().checks.into_iter().filter(|check| check["level"] != "ok");
    checks.filter_map(|check| Some(check["name"].as_str()?.strip_prefix("qwen.")?.to_owned())).collect()
}

#[test]
fn it_keeps_what_the_user_wrote_changes_nothing_twice_and_is_undone() {
    let home = Home::new();
    home.write(FILE, USERS);
    assert!(home.ok(&[&SETUP[..], &["--dry-run"]].concat()).contains("Qwen Code logs prompts"));
    assert_eq!(home.read(FILE), USERS);

    home.ok(&SETUP);
    let (text, written) = (home.read(FILE), settings(&home));
    let url = format!("http://127.0.0.1:{}", home.port);
    assert_eq!(
        written["telemetry"],
        json!({"enabled": true, "target": "local", "otlpEndpoint": url, "otlpProtocol": "http"})
    );
    assert!(text.contains("// Mine.") && written["hooks"]["Stop"][0]["hooks"][0]["command"] == "say done");
    for (event, place) in [("Stop", 1), ("StopFailure", 0), ("SessionEnd", 0)] {
        let command = written["hooks"][event][place]["hooks"][0]["command"].as_str().unwrap();
        assert!(command.contains("qwen-code") && command.ends_with("|| true"), "{command}");
    }
    assert!(faults(&home).is_empty());

    home.ok(&SETUP);
    assert_eq!(home.read(FILE), text);
    home.ok(&UNDO);
    assert_eq!(home.read(FILE), USERS);
}

#[test]
fn undo_keeps_what_the_cli_has_added_since() {
    let home = Home::new();
    home.ok(&SETUP);
    let mut migrated = settings(&home);
    migrated["$version"] = json!(4);
    home.write(FILE, migrated.to_string());
    home.ok(&UNDO);
    assert_eq!(settings(&home), json!({"$version": 4}));
}

#[test]
fn hidden_prompts_stay_hidden_and_an_earlier_collector_is_named() {
    let home = Home::new();
    home.write(
        FILE,
        r#"{"telemetry": {"enabled": true, "logPrompts": false, "otlpEndpoint": "http://127.0.0.1:9"}}"#,
    );
    let ran = home.run(&SETUP);
    assert!(ran.out.contains("logPrompts is off"), "{}", ran.out);
    assert!((ran.out + &ran.err).contains("127.0.0.1:9"));
    assert_eq!(settings(&home)["telemetry"]["logPrompts"], false);
}

#[test]
fn it_follows_qwen_home() {
    let home = Home::new().var("QWEN_HOME", "~/elsewhere");
    home.ok(&SETUP);
    assert!(home.read("elsewhere/settings.json").contains("otlpEndpoint") && !home.path(FILE).exists());
}

#[test]
fn doctor_names_what_keeps_telemetry_away() {
    for (line, fault) in [
        ("QWEN_TELEMETRY_ENABLED=false", "enabled"),
        ("OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:9", "endpoint"),
        ("OTEL_EXPORTER_OTLP_LOGS_ENDPOINT=http://127.0.0.1:9", "signals"),
        ("QWEN_TELEMETRY_OUTFILE=out.json", "outfile"),
        ("OTEL_SERVICE_NAME=mine", "service"),
    ] {
        let home = Home::new();
        home.ok(&SETUP);
        home.write(".qwen/.env", line);
        assert_eq!(faults(&home), [fault]);
    }
    let home = Home::new();
    home.write(FILE, r#"{"disableAllHooks": true}"#);
    home.ok(&SETUP);
    assert_eq!(faults(&home), ["hooks"]);
}

#[test]
fn a_byte_order_mark_is_no_fault() {
    let home = Home::new();
    home.ok(&SETUP);
    home.write(FILE, format!("\u{feff}{}", home.read(FILE)));
    assert!(faults(&home).is_empty());
}

#[test]
fn a_project_can_be_set_up_alone_and_a_missing_token_is_named() {
    let home = Home::new().set("AUTH_TOKEN", "0123456789abcdef");
    let ran = home.run(&[&SETUP[..], &["--project"]].concat());
    assert!(ran.err.contains("OTEL_EXPORTER_OTLP_HEADERS"), "{}", ran.err);
    assert!(home.read(&format!("project/{FILE}")).contains("otlpEndpoint") && !home.path(FILE).exists());
}
