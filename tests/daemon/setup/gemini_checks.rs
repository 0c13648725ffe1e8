//! What `doctor` and `setup` say of Gemini's settings.

use serde_json::json;

use super::{FILE, SETUP, case};
use crate::rig::{Diagnosis, Home};

const NONE: [&str; 0] = [];

/// The checks of Gemini that are not OK. With any of them, `doctor` must not claim that Gemini sends here.
#[track_caller]
fn faults(home: &Home) -> Vec<String> {
    let Diagnosis { ran, checks } = home.doctor();
    let mut faults = Vec::new();
    for check in checks {
        if let Some(name) = check["name"].as_str().unwrap().strip_prefix("gemini.")
            && check["level"] != "ok"
        {
            faults.push(format!("{} {name}", check["level"].as_str().unwrap()));
        }
    }
    assert_eq!(ran.out.contains("sends here"), faults.is_empty(), "{}", ran.out);
    faults
}

fn set_up_from(settings: &str) -> Home {
    let home = Home::new();
    home.write(FILE, settings);
    home.ok(&SETUP);
    home
}

#[test]
fn a_dry_run_warns_as_a_real_run_does() {
    for (name, saying) in [("outfile", "outfile"), ("cliauth", "useCliAuth"), ("sandbox", "sandbox")] {
        let home = Home::new();
        home.write(FILE, case(name));
        let dry = home.run(&["setup", "--no-service", "--dry-run"]);
        assert!(dry.err.contains(saying), "{name}: {}", dry.err);
        assert_eq!(home.read(FILE), case(name));
        assert_eq!(dry.err, home.run(&SETUP).err);
    }
}

#[test]
fn variables_that_silence_gemini_are_found() {
    for (name, value, fault) in [
        ("OTEL_SDK_DISABLED", " True", "fail sdk"),
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "", "fail endpoint"),
        ("GEMINI_TELEMETRY_ENABLED", "", "fail enabled"),
        ("GEMINI_TELEMETRY_TARGET", "otlp", "fail target"),
        ("GEMINI_TELEMETRY_OTLP_PROTOCOL", "http/protobuf", "fail protocol"),
        ("GEMINI_TELEMETRY_USE_CLI_AUTH", "1", "fail auth"),
        ("GEMINI_SANDBOX", "podman", "fail sandbox"),
    ] {
        assert_eq!(faults(&set_up_from("{}").var(name, value)), [fault]);
    }
    assert_eq!(faults(&set_up_from("{}").var("OTEL_SDK_DISABLED", "1")), NONE);
}

#[test]
fn cli_auth_works_only_with_a_sign_in_and_no_collector() {
    assert_eq!(faults(&set_up_from(&case("cliauth"))), ["fail auth"]);
    let signed_in =
        json!({"telemetry": {"useCliAuth": true}, "security": {"auth": {"selectedType": "oauth-personal"}}});
    assert_eq!(faults(&set_up_from(&signed_in.to_string())), NONE);
}

#[test]
fn a_container_cannot_reach_loopback() {
    let home = set_up_from(&case("sandbox"));
    assert_eq!(faults(&home), ["fail sandbox"]);
    assert_eq!(faults(&home.var("SANDBOX_FLAGS", "--network host")), NONE);
    assert_eq!(faults(&set_up_from(&case("sandbox")).var("GEMINI_SANDBOX", "false")), NONE);
    let as_object = r#"{"tools": {"sandbox": {"enabled": true, "command": "docker"}}}"#;
    assert_eq!(faults(&set_up_from(as_object)), ["fail sandbox"]);
    assert_eq!(faults(&set_up_from(&as_object.replace("true", "false"))), NONE);
}

#[test]
fn variables_in_settings_are_expanded_and_kept() {
    let home = Home::new();
    let url = format!("http://127.0.0.1:{}", home.port);
    let mut home = home.var("MY_OTLP", &url);
    home.write(FILE, case("envvar"));
    home.ok(&SETUP);
    let connected = home.read(FILE);
    assert!(connected.contains("${MY_OTLP}"));
    for reference in ["${MY_OTLP}", "$MY_OTLP", &format!("${{UNSET:-{url}}}")] {
        home.write(FILE, connected.replace("${MY_OTLP}", reference));
        assert_eq!(faults(&home), NONE, "{reference}");
    }
    home.write(FILE, connected);
    home.env.remove("MY_OTLP");
    assert_eq!(faults(&home), ["fail endpoint"]);
}

#[test]
fn grpc_behind_a_proxy_is_warned_of() {
    let proxy = format!("http://127.0.0.1:{}", crate::rig::free_port());
    assert_eq!(faults(&set_up_from("{}").var("https_proxy", &proxy)), NONE);
    let mut home = set_up_from(r#"{"telemetry": {"otlpProtocol": "grpc"}}"#).var("https_proxy", &proxy);
    for (exempt, is_warned) in
        [("", true), ("localhost", true), ("a,127.0.0.1", false), ("127.0.0.0/8", false)]
    {
        home = home.var("no_proxy", exempt);
        assert_eq!(faults(&home) == ["warn proxy"], is_warned, "{exempt}");
    }
}

#[test]
fn a_projects_settings_count_only_in_a_trusted_folder() {
    let home = Home::new();
    assert!(home.run(&["setup", "--no-service", "--project"]).err.contains("does not trust"));
    assert_eq!(faults(&home), ["fail trust"]);

    let project = home.path("project").display().to_string();
    let sibling = home.path("other").display().to_string();
    for (rules, expected) in [
        (json!({&project: "TRUST_FOLDER"}), vec![]),
        (json!({&sibling: "TRUST_PARENT"}), vec![]),
        (json!({&sibling: "TRUST_FOLDER"}), vec!["fail trust"]),
        (json!({"/": "TRUST_FOLDER", &project: "DO_NOT_TRUST"}), vec!["fail trust"]),
    ] {
        home.write(".gemini/trustedFolders.json", rules.to_string());
        assert_eq!(faults(&home), expected, "{rules}");
    }
    home.write(FILE, r#"{"security": {"folderTrust": {"enabled": false}}}"#);
    assert_eq!(faults(&home), NONE);
}
