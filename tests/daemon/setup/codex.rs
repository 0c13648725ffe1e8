//! `setup codex`, and what `doctor` says of Codex.

use serde_json::{Value, json};

use crate::rig::collector::Collector;
use crate::rig::{Home, code, until};
use crate::support::fixtures::capture;
use crate::support::{assert_each, list};

const FILE: &str = ".codex/config.toml";
const HOOKS_FILE: &str = ".codex/hooks.json";
const SETUP: [&str; 3] = ["setup", "codex", "--no-service"];
const UNDO: [&str; 4] = ["setup", "codex", "--no-service", "--undo"];
const EVENTS: [&str; 3] = ["Stop", "Interrupt", "SessionEnd"];
/// What Codex itself adds to its file.
const LATER: &str = "\n[projects.\"/src\"]\ntrust_level = \"trusted\"\n";

/// The ways to write the same tables.
const FORMS: [&str; 9] = [
    "",
    "# Only a comment\n",
    "model = \"gpt-5.5\" # Cheap\n\n[tui]\ntheme = 'nord'\n# animations = false\n",
    "# Mine\r\n[otel]\r\nenvironment = \"prod\" # Work\r\n\r\n[tui]\r\ntheme = 'nord'\r\n",
    "[otel]\n# Off\nexporter = \"none\" # For now\n\n# Ring\n[[hooks.Stop]]\n[[hooks.Stop.hooks]]\ntype = \"command\"\ncommand = \"bell\"\n",
    "# Vendor\n[otel.exporter.otlp-grpc]\nendpoint = \"https://127.0.0.1:1\" # Theirs\n\n[otel.exporter.otlp-grpc.headers]\nkey = \"k\"\n",
    "otel.exporter.otlp-http.endpoint = \"http://127.0.0.1:1/v1/logs\"\notel.exporter.otlp-http.protocol = \"json\"\nhooks.Stop = [{ hooks = [{ type = \"command\", command = \"bell\" }] }] # Ring\n",
    "otel = { environment = \"prod\" } # Short\nhooks = { Stop = [{ hooks = [{ type = \"command\", command = \"bell\" }] }] }",
    "[otel.trace_exporter.otlp-grpc]\nendpoint = \"http://127.0.0.1:1\"\n\n[hooks.state.\"x:stop:0:0\"]\ntrusted_hash = \"h\"\n",
];

fn parsed(text: &str) -> Value {
    toml::from_str(text).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

fn home_with(text: &str) -> Home {
    let home = Home::new();
    home.write(FILE, text);
    home
}

fn last_command<'a>(settings: &'a Value, event: &str) -> &'a str {
    list(&settings["hooks"][event]).last().unwrap()["hooks"][0]["command"].as_str().unwrap()
}

fn assert_has_comments_of(original: &str, text: &str) {
    for comment in original.lines().filter_map(|line| Some(&line[line.find('#')?..])) {
        assert!(text.contains(comment), "{comment} is lost:\n{text}");
    }
}

/// Each check of Codex that is not OK, as its level and its name.
fn faults(home: &Home) -> Vec<String> {
    let checks = home.doctor().checks.into_iter().filter(|check| check["level"] != "ok");
    let named = checks.map(|check| ["level", "name"].map(|key| check[key].as_str().unwrap()).join(" "));
    named.filter(|fault| fault.contains(" codex.")).collect()
}

#[test]
fn each_form_of_toml_is_connected_once_keeps_its_comments_and_is_undone() {
    assert_each(FORMS.map(|form| (form.to_owned(), form)), |original| {
        let home = home_with(original);
        assert!(home.ok(&["setup", "codex", "--dry-run"]).contains("SessionEnd"));
        assert_eq!(home.read(FILE), original);

        home.ok(&SETUP);
        let text = home.read(FILE);
        let settings = parsed(&text);
        let endpoint = format!("http://127.0.0.1:{}/v1/logs", home.port);
        assert_eq!(
            settings["otel"]["exporter"],
            json!({"otlp-http": {"endpoint": endpoint, "protocol": "binary"}})
        );
        assert!(EVENTS.iter().all(|event| last_command(&settings, event).contains("hook --agent codex")));
        assert_eq!(settings["hooks"]["Stop"][0]["hooks"][0]["command"] == "bell", original.contains("bell"));
        assert_has_comments_of(original, &text);
        assert_eq!(text.contains("]\r\n"), original.contains('\r'));
        assert!(home.ok(&SETUP).contains("already") && home.read(FILE) == text);

        home.ok(&UNDO);
        assert_eq!(home.read(FILE), original);
    });
}

#[test]
fn undo_keeps_what_was_added_later() {
    assert_each(FORMS.map(|form| (form.to_owned(), form)), |original| {
        let home = home_with(original);
        home.ok(&SETUP);
        home.write(FILE, home.read(FILE) + LATER);
        home.ok(&UNDO);
        assert_eq!(parsed(&home.read(FILE)), parsed(&format!("{original}{LATER}")));
        assert_has_comments_of(original, &home.read(FILE));
    });
}

#[test]
fn comments_at_the_end_stay_with_their_table() {
    let home = home_with(FORMS[2]);
    home.ok(&SETUP);
    assert!(home.read(FILE).starts_with(FORMS[2]), "{}", home.read(FILE));
}

#[test]
fn text_is_logged_only_where_nobody_has_chosen() {
    let sending = "[otel]\nexporter = { otlp-grpc = { endpoint = \"http://127.0.0.1:1\" } }";
    for (original, switches, said) in [
        ("", json!([true, true]), "logs prompts, final answers"),
        ("otel.log_agent_responses = false", json!([true, false]), "but no answers"),
        ("otel.log_user_prompt = false", json!([false, null]), "but no prompts or answers"),
        (sending, json!([null, null]), "but no prompts or answers"),
    ] {
        let home = home_with(original);
        assert!(home.ok(&SETUP).contains(said), "{original}");
        let otel = &parsed(&home.read(FILE))["otel"];
        assert_eq!(json!([otel["log_user_prompt"], otel["log_agent_responses"]]), switches);
    }
}

#[test]
fn a_collector_that_is_replaced_is_forwarded_to_or_warned_of() {
    let exporter =
        "[otel.exporter.otlp-http]\nendpoint = \"http://127.0.0.1:1/v1/logs\"\nprotocol = \"json\"\n";
    let mut home = home_with(exporter);
    home.env.retain(|name, _| !name.contains("FORWARD"));
    assert!(home.ok(&SETUP).contains("http://127.0.0.1:1. The daemon forwards there instead"));

    let home = home_with(&format!("{exporter}headers = {{ key = \"hunter2\" }}\n"));
    let ran = home.run(&SETUP);
    assert!(
        ran.err.contains("gets nothing after this change") && !ran.err.contains("hunter2"),
        "{}",
        ran.err
    );
}

#[test]
fn hooks_join_those_in_hooks_json() {
    let users = r#"{"hooks": {"Stop": [{"hooks": [{"type": "command", "command": "bell"}]}]}}"#;
    let home = Home::new();
    home.write(HOOKS_FILE, users);
    home.ok(&SETUP);
    let hooks: Value = serde_json::from_str(&home.read(HOOKS_FILE)).unwrap();
    assert!(EVENTS.iter().all(|event| last_command(&hooks, event).contains("hook --agent codex")));
    assert_eq!(hooks["hooks"]["Stop"][0]["hooks"][0]["command"], "bell");
    assert!(parsed(&home.read(FILE))["hooks"].is_null());
    home.ok(&UNDO);
    assert!(home.read(HOOKS_FILE) == users && !home.path(FILE).exists());
}

#[test]
fn what_cannot_be_edited_is_left_as_it_is() {
    for (text, cause) in
        [("model = ", "line 1"), ("otel = 1", "not a table"), ("hooks.Stop = 1", "not a list")]
    {
        let home = home_with(text);
        home.fails(&SETUP, cause);
        assert_eq!(home.read(FILE), text);
    }
    Home::new().fails(&["setup", "codex", "--project", "--no-service"], "leave out --project");
}

#[test]
fn the_token_is_passed_and_the_hook_ends_a_session() {
    let collector = Collector::start();
    let home = collector.home().set("AUTH_TOKEN", "a-long-enough-token-for-a-test");
    let home = home.set("TURN_IDLE_END_MS", 3_600_000);
    let diff = home.ok(&["setup", "codex", "--no-service", "--dry-run"]);
    assert!(diff.contains("Bearer (hidden)") && !diff.contains("a-long-enough"), "{diff}");
    home.ok(&SETUP);
    let settings = parsed(&home.read(FILE));
    let authorization =
        settings["otel"]["exporter"]["otlp-http"]["headers"]["Authorization"].as_str().unwrap();
    let daemon = home.start();
    for request in capture("codex/tools-0.177.3") {
        assert_eq!(code(daemon.request(&request).header("authorization", authorization)), 200);
    }

    until("the logs", || !collector.received().logs().is_empty());
    let session = collector.received().logs()[0]["conversation.id"].clone();
    let input = json!({"hook_event_name": "SessionEnd", "session_id": session.as_str().unwrap()});
    let input = std::fs::File::open(home.write("hook", input.to_string())).unwrap();
    let command = last_command(&settings, "SessionEnd");
    home.command("/bin/sh").args(["-c", command]).stdin(input).status().unwrap();
    until("the session", || !collector.received().spans().of("session").is_empty());
    assert_eq!(collector.received().spans().only("session")["agent.session_end_reason"], "hook");
}

#[test]
fn the_hook_is_silent_and_succeeds_with_our_program_removed() {
    let mut home = Home::new();
    let installed = home.install_as("it's installed");
    home.ok(&SETUP);
    std::fs::remove_file(installed).unwrap();
    let settings = parsed(&home.read(FILE));
    let ran = home.command("/bin/sh").args(["-c", last_command(&settings, "Stop")]).output().unwrap();
    assert!(ran.status.success() && ran.stdout.is_empty() && ran.stderr.is_empty(), "{ran:?}");
}

#[test]
fn doctor_finds_each_way_in_which_codex_bypasses_the_daemon() {
    let home = Home::new().set("AGENTS", "codex");
    assert_eq!(faults(&home), ["fail codex.endpoint", "warn codex.hooks"]);
    home.ok(&SETUP);
    assert_eq!(faults(&home), ["warn codex.hooks"]);

    let trust = ["stop", "interrupt", "session_end"].map(|event| {
        format!("[hooks.state.\"{}:{event}:0:0\"]\ntrusted_hash = \"h\"\n", home.path(FILE).display())
    });
    let sound = home.read(FILE) + &trust.concat();
    for (text, fault) in [
        (sound.replace("/v1/logs", ""), "fail codex.endpoint"),
        (sound.replace(&format!(":{}/", home.port), ":1/"), "fail codex.endpoint"),
        (format!("features.hooks = false\n{sound}"), "warn codex.hooks"),
        (format!("{sound}enabled = false\n"), "warn codex.hooks"),
        (format!("{sound}["), "fail codex.settings"),
    ] {
        home.write(FILE, text);
        assert_eq!(faults(&home), [fault]);
    }
    home.write(FILE, sound);
    let home = home.var("http_proxy", "http://127.0.0.1:1");
    assert_eq!(faults(&home), ["warn codex.proxy"]);
    let home = home.var("NO_PROXY", "127.0.0.1");
    assert!(faults(&home).is_empty());
    assert_eq!(faults(&home.set("AUTH_TOKEN", "a-long-enough-token-for-a-test")), ["fail codex.token"]);
}
