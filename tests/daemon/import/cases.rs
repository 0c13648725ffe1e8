//! Small files in the shape of public bug reports, through `import --print --json`.

use jiff::Timestamp;
use serde_json::Value;

use crate::rig::Home;
use crate::support::{fixtures, list};

/// The one session of a file, as it is printed.
struct Printed {
    session: Value,
    spans: Vec<Value>,
}

impl Printed {
    fn import(lines: &str) -> Self {
        let home = Home::new();
        let file = home.write("case.jsonl", lines);
        let sessions: Value =
            serde_json::from_str(&home.ok(&["import", "--print", "--json", &file])).unwrap();
        let [only] = list(&sessions) else { panic!("not one session: {sessions}") };
        let mut spans = list(&only["spans"]).to_vec();
        spans.sort_by_key(|span| (span["depth"].as_u64(), time_ms(&span["end"])));
        Self { session: only["session"].clone(), spans }
    }

    fn case(name: &str) -> Self {
        Self::import(&fixtures::case(&format!("{name}.jsonl")))
    }

    /// The spans by depth and then by end, which must be of just these kinds.
    #[track_caller]
    fn spans<const N: usize>(&self, kinds: [&str; N]) -> [&Value; N] {
        assert_eq!(self.spans.iter().map(|span| span["kind"].as_str().unwrap()).collect::<Vec<_>>(), kinds);
        std::array::from_fn(|index| &self.spans[index])
    }
}

fn time_ms(time: &Value) -> i64 {
    time.as_str().unwrap().parse::<Timestamp>().unwrap().as_millisecond()
}

fn length_ms(span: &Value) -> i64 {
    time_ms(&span["end"]) - time_ms(&span["start"])
}

#[test]
fn an_after_agent_hook_with_a_tool_pending_ends_no_turn() {
    let printed = Printed::case("afteragent-mid-turn");
    let [_, turn, first_call, hook, tool, last_call] =
        printed.spans(["session", "turn", "llm", "hook", "tool", "llm"]);
    assert_eq!([turn, first_call, hook, last_call].map(length_ms), [9070, 2000, 30, 2000]);
    // The tool is logged 5,050 ms after the answer that asked for it, with a duration of 5,000 ms.
    assert!((5000..=5050).contains(&length_ms(tool)), "{tool}");
    assert!(printed.spans.iter().all(|span| span["status"] == "ok"));
}

#[test]
fn a_retry_after_a_long_wait_at_the_quota_dialog_is_the_same_turn() {
    let printed = Printed::case("quota-dialog-phantom-turn");
    let [session, turn, refused, retry] = printed.spans(["session", "turn", "llm", "llm"]);
    assert_eq!([session, turn, refused, retry].map(|span| &span["status"]), ["ok", "ok", "failed", "ok"]);
    assert_eq!(refused["attributes"]["http.response.status_code"], 429);
    assert_eq!(length_ms(turn), 782_100);
    assert_eq!(turn["attributes"]["output.value"], "Phobos.");
    assert_eq!(printed.session["turns"], 1);
}

#[test]
fn a_router_call_that_fails_is_still_a_helper() {
    let printed = Printed::case("helper-error-as-main");
    let [_, turn, router, main] = printed.spans(["session", "turn", "llm", "llm"]);
    assert_eq!([turn, router, main].map(|span| &span["status"]), ["ok", "failed", "ok"]);
    for key in ["agent.role", "gemini.role"] {
        assert!(router["attributes"][key].as_str().unwrap().starts_with("utility"), "{router}");
        assert_eq!(main["attributes"][key], "main");
    }
}

#[test]
fn a_failed_helper_fails_no_turn_even_as_its_last_call() {
    let case = fixtures::case("helper-error-as-main.jsonl");
    let routed_at = case.find("gemini_cli.model_routing").unwrap();
    let line_end = routed_at + case[routed_at..].find('\n').unwrap();
    let printed = Printed::import(&case[..line_end]);
    let [_, turn, router] = printed.spans(["session", "turn", "llm"]);
    assert_eq!(router["status"], "failed");
    assert_ne!(turn["status"], "failed");
}

#[test]
fn a_tool_that_fails_with_no_error_was_cancelled_and_so_was_its_turn() {
    let printed = Printed::case("tool-cancelled");
    let [_, turn, _, tool] = printed.spans(["session", "turn", "llm", "tool"]);
    for span in [turn, tool] {
        assert_eq!(span["attributes"]["agent.outcome"], "cancelled");
        assert!(span["status"] != "failed" && span["attributes"]["error.type"].is_null(), "{span}");
    }
    assert_eq!(length_ms(tool), 60_000);
    assert_eq!(printed.session["errors"], 0);
}
