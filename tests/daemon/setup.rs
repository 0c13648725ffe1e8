mod claude_code;
mod codex;
mod gemini_checks;
mod qwen_code;
mod replacing;
mod saving;

use std::fs::{Permissions, set_permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use serde_json::{Value, json};

use crate::rig::Home;

const FILE: &str = ".gemini/settings.json";
const SETUP: [&str; 2] = ["setup", "--no-service"];
const UNDO: [&str; 3] = ["setup", "--no-service", "--undo"];
const USERS: &str = r#"{
    // My theme.
    "ui": { "theme": "Dracula" },
    "telemetry": { "logPrompts": false, "target": "gcp" /* for work */ },
    "hooks": {
        "AfterAgent": [{ "hooks": [{ "type": "command", "command": "say done" }] }]
    }
}
"#;

fn parsed(text: &str) -> Value {
    serde_json::from_str(&text.replace("// My theme.", "").replace("/* for work */", "")).unwrap()
}

/// One of `tests/fixtures/cases/settings-*.json`.
fn case(name: &str) -> String {
    crate::support::fixtures::case(&format!("settings-{name}.json"))
}

#[test]
fn a_chosen_protocol_outlasts_setup_and_undo() {
    let home = Home::new();
    home.write(FILE, r#"{"telemetry": {"otlpProtocol": "grpc"}}"#);
    home.ok(&SETUP);
    assert_eq!(parsed(&home.read(FILE))["telemetry"]["otlpProtocol"], "grpc");

    let home = Home::new();
    home.ok(&SETUP);
    home.write(FILE, home.read(FILE).replace("\"http\"", "\"grpc\""));
    home.ok(&UNDO);
    assert_eq!(parsed(&home.read(FILE)), json!({"telemetry": {"otlpProtocol": "grpc"}}));
}

#[test]
fn it_keeps_what_the_user_wrote_changes_nothing_twice_and_is_undone() {
    let home = Home::new();
    home.write(FILE, USERS.replace('\n', "\r\n"));
    assert!(home.ok(&["setup", "--dry-run"]).contains("+        \"SessionEnd\""));
    assert_eq!(home.read(FILE), USERS.replace('\n', "\r\n"));
    home.ok(&SETUP);
    let (text, url) = (home.read(FILE), format!("http://127.0.0.1:{}", home.port));
    let settings = parsed(&text);
    assert!(
        text.starts_with("{\r\n    // My theme.\r\n    \"ui\": { \"theme\": \"Dracula\" },")
            && text.contains("/* for work */")
    );
    assert_eq!(
        settings["telemetry"],
        json!({"logPrompts": false, "target": "local", "enabled": true, "otlpEndpoint": url, "otlpProtocol": "http"})
    );
    assert_eq!(
        settings["hooks"]["AfterAgent"],
        json!([parsed(USERS)["hooks"]["AfterAgent"][0], settings["hooks"]["SessionEnd"][0]])
    );
    assert!(home.ok(&SETUP).contains("already") && home.read(FILE) == text);
    home.ok(&["setup", "--no-service", "--port", "5"]);
    home.ok(&UNDO);
    assert_eq!(home.read(FILE), USERS.replace('\n', "\r\n"));
}

#[test]
fn undo_keeps_later_edits() {
    let home = Home::new();
    home.write(FILE, USERS);
    home.ok(&SETUP);
    home.write(FILE, home.read(FILE).replace("Dracula", "Nord"));
    home.ok(&UNDO);
    assert_eq!(parsed(&home.read(FILE)), parsed(&USERS.replace("Dracula", "Nord")));
}

#[test]
fn a_new_file_is_made_and_removed_again() {
    let home = Home::new();
    home.ok(&[&SETUP[..], &["--project"]].concat());
    assert_eq!(parsed(&home.read(&format!("project/{FILE}")))["telemetry"]["enabled"], true);
    home.ok(&[&UNDO[..], &["--project"]].concat());
    assert!(!home.path(&format!("project/{FILE}")).exists() && !home.path(FILE).exists());
}

#[test]
fn it_follows_a_symlink_and_reads_utf16() {
    let home = Home::new();
    let target = home.write(
        "dotfiles/gemini.json",
        format!("\u{feff}{USERS}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    std::fs::create_dir(home.path(".gemini")).unwrap();
    symlink(target, home.path(FILE)).unwrap();
    home.ok(&SETUP);
    assert!(
        home.path(FILE).is_symlink()
            && parsed(&home.read("dotfiles/gemini.json"))["telemetry"]["enabled"] == true
    );
}

#[test]
fn a_broken_or_read_only_file_is_left_alone() {
    let home = Home::new();
    for (text, mode, saying) in
        [("{\n\"a\": ", 0o644, "line 2"), ("[]", 0o644, "not a JSON object"), ("{}", 0o444, "read-only")]
    {
        set_permissions(home.write(FILE, text), Permissions::from_mode(mode)).unwrap();
        home.fails(&SETUP, saying);
        assert_eq!(
            (home.read(FILE), std::fs::read_dir(home.path(".gemini")).unwrap().count()),
            (text.to_owned(), 1)
        );
    }
}

fn hook_command(home: &Home) -> String {
    parsed(&home.read(FILE))["hooks"]["AfterAgent"][0]["hooks"][0]["command"].as_str().unwrap().to_owned()
}

#[test]
fn the_hook_is_silent_and_succeeds_whatever_has_become_of_the_program() {
    let mut home = Home::new();
    let installed = home.install_as("it's installed");
    home.ok(&SETUP);
    let command = hook_command(&home);
    assert!(command.contains("installed"));

    let replacements = [
        None,
        Some(("not executable", 0o644)),
        Some(("#!/bin/sh\necho out; echo denied >&2; exit 2", 0o755)),
        Some(("#!/bin/sh\nkill -KILL $$", 0o755)),
    ];
    for replacement in replacements {
        std::fs::remove_file(&installed).ok();
        if let Some((text, mode)) = replacement {
            set_permissions(home.write("it's installed", text), Permissions::from_mode(mode)).unwrap();
        }
        for shell in ["/bin/sh", "/bin/bash"].into_iter().filter(|shell| Path::new(shell).exists()) {
            let output = home.command(shell).args(["-c", &command]).output().unwrap();
            assert_eq!((output.status.code(), output.stdout, output.stderr), (Some(0), vec![], vec![]));
        }
    }
}

#[test]
fn a_bare_hook_is_pointed_out_and_repaired() {
    let home = Home::new();
    home.ok(&SETUP);
    let harmless = hook_command(&home);
    home.write(FILE, home.read(FILE).replace(&harmless, &format!("{} hook", home.program.display())));

    let _daemon = home.start();
    assert!(home.read("log").contains("call the model without end"));
    let doctor = home.run(&["doctor"]);
    assert!(doctor.code == Some(1) && doctor.out.contains("call the model without end"));

    home.ok(&SETUP);
    assert_eq!(hook_command(&home), harmless);
    home.ok(&["doctor"]);
}
