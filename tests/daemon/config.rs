mod standard;

use serde_json::json;

use crate::rig::Home;

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let home = Home::new().set("HISTORY_DAYS", 2).set("BACKLOG_MAX_DAYS", 2);
    let file = home.write(
        "xdg/gemini-otel-interceptor/config.toml",
        "history_days = 1\nbacklog_max_days = 1\ncontent = 'full'\nresource_attributes.a.b = 'c,d'",
    );
    let xdg = home.path("xdg").display().to_string();
    let shown =
        home.var("XDG_CONFIG_HOME", xdg).json(&["config", "show", "--history-days", "3"])["settings"].take();
    assert_eq!(shown["history_days"], json!({"value": 3, "origin": "--history-days"}));
    assert_eq!(
        shown["backlog_max_days"],
        json!({"value": 2, "origin": "GEMINI_OTEL_INTERCEPTOR_BACKLOG_MAX_DAYS"})
    );
    assert_eq!(shown["content"], json!({"value": "full", "origin": format!("{file}, line 3")}));
    assert_eq!(shown["resource_attributes"]["value"], json!({"a.b": "c,d"}));
    assert_eq!(shown["trace_per"], json!({"value": "session", "origin": "default"}));
}

#[test]
fn the_shipped_file_holds_the_real_defaults() {
    let (home, shipped) =
        (Home::new().set("PORT", "").set("FORWARD_BASE", ""), include_str!("../../config/config.toml"));
    assert_eq!(home.ok(&["config", "default"]), shipped);
    let uncommented = home.write("all.toml", shipped.replace("\n# ", "\n## ").replace("\n#", "\n"));
    let values = |args: &[&str]| {
        home.json(args)["settings"]
            .as_object()
            .unwrap()
            .values()
            .map(|setting| setting["value"].clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(values(&["config", "show", "--config", &uncommented]), values(&["config", "show"]));
    assert_eq!(home.json(&["config", "show"])["routes"][0]["endpoint"], "http://127.0.0.1:4318/v1/traces");
}

#[test]
fn the_example_files_are_valid() {
    let home = Home::new().set("FORWARD_BASE", "");
    for example in ["jaeger", "phoenix", "langfuse", "gateway"] {
        let file = format!("{}/examples/{example}/config.toml", env!("CARGO_MANIFEST_DIR"));
        assert_eq!(home.json(&["config", "show", "--config", &file])["routes"][0]["destination"], example);
    }
}

#[test]
fn files_work_as_people_save_them() {
    let (home, text) = (Home::new(), "\u{feff}# é\r\nhistory_days = 9\r\n");
    for bytes in [
        text.into(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>(),
    ] {
        assert_eq!(
            home.json(&["config", "show", "--config", &home.write("c.toml", bytes)])["settings"]["history_days"]
                ["value"],
            9
        );
    }
}

#[test]
fn a_mistake_is_named_with_its_place_and_its_fix() {
    let home = Home::new();
    for (file, saying) in [
        ("\nforward_bsae = 'none'", "line 2: `forward_bsae` is not a setting; did you mean `forward_base`?"),
        (
            "\n\ncontent = 'ful'",
            "line 3: bad value for content: \"ful\" is not one of preview, full, none; did you mean `full`?",
        ),
        ("[[destinations]]\nname = 'a'\nendpont = 'x'", "line 3: unknown field `endpont`"),
        ("mask_patterns = ['(']", "line 1: bad value for mask_patterns"),
        ("debug = true\ndebug", "line 2"),
    ] {
        home.fails(&["--config", &home.write("c.toml", file)], saying);
    }
    home.fails(&["--config", "missing.toml"], "missing.toml");
    home.fails(&["--port", "70000"], "--port: bad value for port");
    home.fails(&["--forward-base", &format!("http://localhost:{}", home.port)], "is this daemon itself");
    let _taken = std::net::TcpListener::bind(("127.0.0.1", home.port)).unwrap();
    home.fails(&[], "is already in use");
    home.set("TURN_IDLE_END_MS", "soon").fails(&[], "GEMINI_OTEL_INTERCEPTOR_TURN_IDLE_END_MS: bad value");
}

#[test]
fn help_has_examples_and_completions_know_the_settings() {
    let home = Home::new();
    for command in [
        "setup",
        "doctor",
        "status",
        "sessions",
        "show",
        "usage",
        "import",
        "resend",
        "service",
        "config",
        "hook",
        "completions",
    ] {
        assert!(home.ok(&[command, "--help"]).contains("Example"), "{command}");
    }
    assert!(
        home.ok(&["completions", "zsh"]).contains("--forward-base")
            && home.ok(&["--version"]).contains(env!("CARGO_PKG_VERSION"))
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_failed_write_to_standard_output_fails_the_command_but_never_the_hook() {
    let home = Home::new();
    for (args, expected) in [(&["config", "default"][..], 1), (&["--help"], 1), (&["hook"], 0)] {
        let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
        let output = home.command(&home.program).args(args).stdout(full).output().unwrap();
        assert_eq!(output.status.code(), Some(expected), "{args:?}");
    }
}

#[test]
fn the_examples_in_the_help_of_config_work_on_a_new_account() {
    let folder = std::path::Path::new(crate::rig::PROGRAM).parent().unwrap().display().to_string();
    let home = Home::new().var("PATH", format!("{folder}:/usr/bin:/bin"));
    let help = home.ok(&["config", "--help"]);
    let (_, examples) = help.split_once("Examples:").unwrap();
    let ran = home.command("/bin/sh").args(["-ec", examples]).output().unwrap();
    assert!(ran.status.success(), "{ran:?}");
    let file = home.json(&["config", "show"])["file"].take();
    assert_eq!(std::fs::read_to_string(file.as_str().unwrap()).unwrap(), home.ok(&["config", "default"]));
}

#[test]
fn serve_runs_the_daemon_with_the_flags_after_it() {
    let home = Home::new();
    let mut serve = home.command(&home.program);
    serve.args(["serve", "--history-days", "3"]);
    assert_eq!(home.start_by(serve).json("/status")["settings"]["history_days"], 3);
}

#[test]
fn the_man_page_has_every_command_and_each_setting_once() {
    let home = Home::new();
    let page = home.ok(&["man"]);
    let help = home.ok(&["--help"]);
    let commands = help.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
    let names =
        commands.filter(|line| !line.starts_with("   ")).filter_map(|line| line.split_whitespace().next());
    for name in names.filter(|name| *name != "help").chain(["service install"]) {
        assert!(page.contains(&format!("\n.SS {name}\n")), "{name}");
    }
    assert_eq!(page.matches("The largest backlog on disk").count(), 1);
}
