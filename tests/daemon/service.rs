use crate::rig::{Home, PROGRAM};

const ODD: &str = "a b %h & $HOME <\"x\">";

fn installed_in(folder: &str) -> Home {
    let mut home = Home::new();
    home.program = home.path(folder).join("gemini-otel-interceptor");
    std::fs::create_dir_all(home.path(folder)).unwrap();
    // Not a copy by this process, whose open file another test's child could inherit.
    assert!(std::process::Command::new("cp").arg(PROGRAM).arg(&home.program).status().unwrap().success());
    home
}

#[test]
fn the_plist_holds_odd_paths_and_the_settings_as_given() {
    let home = installed_in(ODD);
    let plist =
        home.ok(&["service", "print", "launchd", "--data-dir", &format!("/{ODD}"), "--trace-per", "turn"]);
    let plist: serde_json::Value = plist::from_bytes(plist.as_bytes()).unwrap();
    assert_eq!(plist["ProgramArguments"], serde_json::json!([home.program.canonicalize().unwrap()]));
    let setting = |name: &str| {
        plist["EnvironmentVariables"][format!("GEMINI_OTEL_INTERCEPTOR_{name}")].as_str().unwrap().to_owned()
    };
    assert_eq!(
        ["DATA_DIR", "TRACE_PER", "PORT"].map(setting),
        [format!("/{ODD}"), "turn".to_owned(), home.port.to_string()]
    );
    assert_eq!(plist["KeepAlive"]["SuccessfulExit"], false);
}

#[test]
fn the_unit_escapes_odd_paths() {
    let unit = installed_in("a b %h &").ok(&[
        "service",
        "print",
        "systemd",
        "--data-dir",
        &format!("/{ODD}\nExecStartPre=x"),
    ]);
    assert!(unit.contains("/a b %%h &/gemini-otel-interceptor\"\n"), "{unit}");
    assert!(
        unit.contains(
            r#"Environment="GEMINI_OTEL_INTERCEPTOR_DATA_DIR=/a b %%h & $HOME <\"x\">\nExecStartPre=x""#
        ),
        "{unit}"
    );
}

#[test]
fn the_shipped_files_are_what_install_writes() {
    let home = Home::new().set("PORT", "").set("FORWARD_BASE", "").set("DATA_DIR", "");
    let program = std::fs::canonicalize(PROGRAM).unwrap().display().to_string();
    let unit =
        home.ok(&["service", "print", "systemd"]).replace(&program, "%h/.cargo/bin/gemini-otel-interceptor");
    assert_eq!(unit, include_str!("../../config/gemini-otel-interceptor.service"));
    let plist = home
        .ok(&["service", "print", "launchd"])
        .replace(&program, "/Users/YOU/.cargo/bin/gemini-otel-interceptor");
    assert_eq!(
        plist.replace(&home.env["HOME"], "/Users/YOU"),
        include_str!("../../config/gemini-otel-interceptor.plist")
    );
}

#[test]
fn without_a_manager_it_says_what_to_do() {
    let home = Home::new();
    home.fails(&["service", "install"], "in a terminal instead");
    home.fails(&["setup"], "Gemini is set up, but the service is not");
}

#[test]
fn a_binary_from_npm_is_run_from_a_copy_that_setup_renews() {
    let home = installed_in("cache/node_modules/package/bin");
    let copy = home.path("share/gemini-otel-interceptor/bin/gemini-otel-interceptor");
    let share = home.path("share");
    let home = home.var("XDG_DATA_HOME", share.display());
    let dry_run = home.run(&["setup", "--no-service", "--dry-run"]);
    assert!(dry_run.out.contains("Would copy") && !dry_run.err.contains("gone") && !copy.exists());

    home.ok(&["setup", "--no-service"]);
    for text in [home.read(".gemini/settings.json"), home.ok(&["service", "print"])] {
        assert!(text.contains(copy.to_str().unwrap()) && !text.contains("node_modules"), "{text}");
    }
    assert!(!home.ok(&["setup", "--no-service"]).contains("Copied"));
    std::fs::write(&copy, "an older release").unwrap();
    home.ok(&["setup", "--no-service"]);
    assert_eq!(
        home.command(&copy).arg("--version").output().unwrap().stdout,
        home.ok(&["--version"]).as_bytes()
    );
}
