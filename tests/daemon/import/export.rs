//! `export`, and `import` of what it writes.

use super::chats::{Saved, configured, history};
use super::json_lines;
use crate::rig::Home;
use crate::rig::collector::Collector;
use crate::support::fixtures::{self, capture};

const EVERYTHING: [&str; 3] = ["export", "--since", "2020-01-01"];

fn import(home: &Home, text: &str) {
    home.ok(&["import", &home.write("input.jsonl", text)]);
}

/// With every agent, the example and a saved chat.
fn varied_home(content: &str) -> Home {
    let home = Home::new().set("CONTENT", content).set("AGENTS", "gemini-cli,codex,claude-code,qwen-code");
    for name in [
        "chat-0.72.0",
        "subagents-0.72.0",
        "hooks-0.72.0",
        "codex/tools-0.177.3",
        "claude-code/tools-2.1.353",
        "qwen-code/tools-0.24.4",
    ] {
        import(&home, &json_lines(name));
    }
    home.ok(&["import", "--example", &Saved::named("saved-resume-0.72.0").put_in(&home)]);
    home
}

#[test]
fn an_export_gives_the_same_history_however_often_it_is_imported() {
    for content in ["preview", "full"] {
        let source = varied_home(content);
        let (expected, exported) = (history(&source), source.ok(&EVERYTHING));
        assert!(
            ["example", "saved_chat", "telemetry"]
                .iter()
                .all(|origin| expected["origins"].to_string().contains(origin))
        );
        assert_eq!(source.json(&["usage", "--by", "agent"]).as_array().unwrap().len(), 4);
        let fresh = Home::new();
        for home in [&fresh, &fresh, &source] {
            import(home, &exported);
            assert_eq!(history(home), expected);
        }
    }
}

#[test]
fn an_export_of_format_1_gives_the_same_history() {
    let source = Home::new();
    source.write(
        "data/store.db",
        fixtures::gunzip(&std::fs::read(fixtures::path("store-format-1.db.gz")).unwrap()),
    );
    let fresh = Home::new();
    import(&fresh, &source.ok(&EVERYTHING));
    let sessions = source.json(&["sessions"]);
    let ended = sessions.as_array().unwrap().iter().filter(|session| session["live"] == false);
    let ids: Vec<&str> = ended.map(|session| session["id"].as_str().unwrap()).collect();
    assert!(!ids.is_empty());
    for id in ids {
        assert_eq!(fresh.json(&["show", id]), source.json(&["show", id]));
    }
}

#[test]
fn the_importing_side_decides_what_text_stays() {
    let exported = varied_home("full").ok(&EVERYTHING);
    let [collector, masking] = [Collector::start(), Collector::start()];
    let without_text = collector.home().set("CONTENT", "none");
    let masked = configured(masking.home(), "mask_patterns = ['notes']");
    for (home, collector, text) in
        [(&without_text, &collector, "/home/dev/project"), (&masked, &masking, "notes")]
    {
        import(home, &exported);
        assert!(exported.contains(text) && !history(home).to_string().contains(text));
        assert!(
            !collector.received().spans().0.iter().any(|span| span.attributes.to_string().contains("notes"))
        );
        assert!(!collector.received().contains("agent.times_inferred") && !collector.calls().is_empty());
    }
    assert_eq!(history(&without_text)["usage"], history(&masked)["usage"]);
}

#[test]
fn a_later_export_replaces_the_spans_that_were_open() {
    let (source, fresh) = (Home::new(), Home::new());
    let daemon = source.start();
    let requests = capture("slow-0.72.0");
    let asks_for_tool = requests.iter().position(|request| request.body.contains("api_response")).unwrap();
    let (early, late) = requests.split_at(asks_for_tool + 1);
    early.iter().for_each(|request| daemon.log(&request.body));
    import(&fresh, &source.ok(&["export", "last"]));
    assert!(fresh.ok(&["show", "last"]).contains("run_shell_command"));

    late.iter().for_each(|request| daemon.log(&request.body));
    daemon.stop();
    import(&fresh, &source.ok(&["export", "last"]));
    assert_eq!(history(&fresh), history(&source));
}
