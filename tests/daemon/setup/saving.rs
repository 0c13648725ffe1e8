//! The settings that `setup` saves in the config file.

use std::fs::{Permissions, set_permissions};
use std::os::unix::fs::PermissionsExt;

use super::{FILE, SETUP};
use crate::rig::Home;

const CONFIG: &str = "config.toml";
const USERS: &str = "\
# Mine.
content   = \"full\" # for now

# Who I am.
[resource_attributes]
team = \"a\"

# Never mind.
";

fn home_with(config: &str) -> Home {
    let home = Home::new();
    let path = home.write(CONFIG, config);
    home.set("CONFIG", path)
}

fn setup_with<'a>(flags: &[&'a str]) -> Vec<&'a str> {
    [&SETUP[..], flags].concat()
}

fn saved(home: &Home) -> toml::Table {
    home.read(CONFIG).parse().unwrap()
}

#[test]
fn flags_are_saved_and_comments_stay() {
    let home = home_with(&USERS.replace('\n', "\r\n"));
    let setup =
        setup_with(&["--content", "none", "--resource-attributes", "a.b=x%22%0Ay", "--history-days", "3"]);
    let dry = home.ok(&[&setup[..], &["--dry-run"]].concat());
    assert!(dry.contains("Would save") && dry.contains("content = \"none\""));
    assert_eq!(home.read(CONFIG), USERS.replace('\n', "\r\n"));

    home.ok(&setup);
    let text = home.read(CONFIG);
    assert!(text.starts_with("# Mine.\r\ncontent   = \"none\" # for now\r\n"), "{text}");
    assert!(text.contains("# Who I am.") && text.contains("# Never mind."), "{text}");
    assert_eq!(saved(&home)["history_days"].as_integer(), Some(3));
    assert!(home.ok(&["config", "show"]).contains(r#"x\"\ny"#), "{text}");
    assert!(!home.ok(&setup).contains("Saved"));
    assert_eq!(home.read(CONFIG), text);
}

#[test]
fn later_commands_see_our_variables_but_not_those_of_other_programs() {
    let mut home = Home::new().set("TRACE_PER", "turn").var("OTEL_EXPORTER_OTLP_HEADERS", "theirs=1");
    home.ok(&setup_with(&["--mask-patterns", r"a,\d+", "--mask-patterns", "b"]));
    home.env.retain(|name, _| !name.contains("OTEL"));
    assert!(!home.read(FILE).contains("--port"));
    let shown = home.ok(&["config", "show"]);
    let line = shown.lines().find(|line| line.starts_with("trace_per")).unwrap();
    assert!(line.contains("turn") && line.contains("config.toml"), "{line}");
    assert!(!shown.contains("theirs"));
}

#[test]
fn owner_only_is_turned_on_unless_the_user_has_chosen() {
    for (config, expected) in [("", true), ("owner_only = false", false)] {
        let home = home_with(config);
        home.ok(&SETUP);
        assert_eq!(saved(&home)["owner_only"].as_bool(), Some(expected));
    }
}

#[test]
fn a_secret_is_neither_shown_nor_left_readable() {
    let home = home_with("");
    set_permissions(home.path(CONFIG), Permissions::from_mode(0o644)).unwrap();
    let ran = home.run(&setup_with(&["--auth-token", "CANARY"]));
    assert!(!ran.out.contains("CANARY") && !ran.err.contains("CANARY"));
    assert_eq!(saved(&home)["auth_token"].as_str(), Some("CANARY"));
    assert_eq!(home.path(CONFIG).metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_relative_path_still_names_the_same_file() {
    let home = home_with("");
    let destinations = r#"[{name = "a", endpoint = "none", certificate = "ca.pem"}]"#;
    home.ok(&setup_with(&["--destinations", destinations, "--data-dir", "here"]));
    let saved = saved(&home);
    assert!(saved["destinations"][0]["certificate"].as_str().unwrap().ends_with("/project/ca.pem"));
    assert!(saved["data_dir"].as_str().unwrap().ends_with("/project/here"));
}

#[test]
fn a_flag_is_not_dropped_for_a_read_only_file() {
    let home = home_with(USERS);
    set_permissions(home.path(CONFIG), Permissions::from_mode(0o444)).unwrap();
    home.fails(&setup_with(&["--content", "none"]), "read-only");
    assert!(!home.path(FILE).exists());

    let ran = home.run(&SETUP);
    assert!(ran.code == Some(0) && ran.err.contains("owner_only"));
    assert_eq!(home.read(CONFIG), USERS);
}

#[test]
fn it_points_to_forward_conversation_where_logs_leave_this_machine() {
    let is_advised = |flags: &[&str]| {
        let said = Home::new().ok(&[&["setup", "--no-service", "--dry-run"], flags].concat());
        said.contains("--forward-conversation new")
    };
    // A dry run sends nothing there.
    let hosted = "--forward-base=https://otel.example.invalid";
    assert!(is_advised(&[hosted]));
    assert!(!is_advised(&[]));
    assert!(!is_advised(&[hosted, "--forward-conversation=whole"]));
    assert!(!is_advised(&[hosted, "--forward-content=strip"]));
}
