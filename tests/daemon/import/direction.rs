//! Direction controls in users' text reorder nothing.

use serde_json::json;

use crate::rig::{Home, text};
use crate::support::fixtures::{gemini_logs, turn};

const CONTROLS: &str =
    "\u{61c}\u{200e}\u{200f}\u{202a}\u{202b}\u{202c}\u{202d}\u{202e}\u{2066}\u{2067}\u{2068}\u{2069}";
/// Hebrew, Arabic, and Persian with the non-joiner that its spelling needs.
const WORDS: &str = "שלום مرحبا می\u{200c}روم";

fn prompt() -> String {
    format!("{CONTROLS} {WORDS}")
}

fn logs() -> String {
    gemini_logs(&turn(0, json!({"prompt": prompt(), "model": format!("m{CONTROLS}")})))
}

fn assert_no_controls(shown: &str) {
    assert!(!shown.contains(|character| CONTROLS.contains(character)), "{shown:?}");
}

#[test]
fn the_terminal_gets_the_words_and_no_controls() {
    let home = Home::new();
    let file = home.write("a.jsonl", logs());
    let daemon = home.start();
    daemon.log(&logs());
    for command in [&["sessions"][..], &["show"], &["show", "--transcript"], &["import", "--print", &file]] {
        let shown = home.ok(command);
        assert_no_controls(&shown);
        assert!(shown.contains(&format!("�� {WORDS}")), "{shown}");
    }
    let complaint = home.run(&["import", &format!("missing{CONTROLS}.log")]).err;
    assert_no_controls(&complaint);
    assert!(complaint.contains("missing��.log"), "{complaint}");
}

#[test]
fn json_keeps_the_controls_as_escapes() {
    let home = Home::new();
    let file = home.write("a.jsonl", logs());
    let daemon = home.start();
    daemon.log(&logs());
    for command in [&["sessions", "--json"][..], &["show", "--json"], &["import", "--print", "--json", &file]]
    {
        let shown = home.ok(command);
        assert_no_controls(&shown);
        let value: serde_json::Value = serde_json::from_str(&shown).unwrap();
        assert!(value.to_string().contains(&prompt()), "{shown}");
    }
}

#[test]
fn the_pages_get_the_words_and_no_controls() {
    let home = Home::new();
    let daemon = home.start();
    daemon.log(&logs());
    let list = text(daemon.get("/"));
    let session = link_in(&list, "/sessions/");
    let spans = daemon.json(&format!("/api{session}"))["spans"].take();
    let span = format!("{session}/spans/{}", spans[2]["span_id"].as_str().unwrap());
    let search = format!("/?q={}", prompt());
    for path in ["/", &search, &session, &span, &format!("{session}/delete"), &format!("{session}/context")] {
        let page = text(daemon.get(path));
        assert_no_controls(&page);
        assert!(page.contains(&format!("�� {WORDS}")), "{path}: {page}");
    }
    let detail = text(daemon.get(&format!("{span}?detail")));
    assert_no_controls(&detail);
    assert!(detail.contains("m��"), "{detail}");
}

/// The first link of a page that starts with `prefix`.
fn link_in(page: &str, prefix: &str) -> String {
    page.split('"').find(|value| value.starts_with(prefix)).unwrap().to_owned()
}
