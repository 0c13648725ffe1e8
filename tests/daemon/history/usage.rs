//! Sums, their filters, and budgets.

use serde_json::{Value, json};

use super::column;
use crate::rig::{Home, text, until};
use crate::support::fixtures::{START_MS, gemini_logs, turn};

const HOUR_MS: u64 = 3_600_000;

fn day_of(ms: u64) -> String {
    jiff::Timestamp::from_millisecond((START_MS + ms) as i64).unwrap().strftime("%F").to_string()
}

/// Session `a` has a call now and one a week later. Session `b` has a large one, to another model.
fn home_with_two_sessions() -> Home {
    let home = Home::new().var("TZ", "UTC");
    let daemon = home.start();
    let later = json!({"session.id": "a", "prompt_id": "a########1"});
    let large = json!({"session.id": "b", "model": "=cmd|\"x\",y", "input_token_count": 5000, "prompt": "Why does the cart test fail"});
    for records in [turn(0, json!({"session.id": "a"})), turn(HOUR_MS, large), turn(7 * 24 * HOUR_MS, later)]
    {
        daemon.log(&gemini_logs(&records));
    }
    daemon.stop();
    home
}

#[test]
fn usage_is_grouped_by_any_period_and_ends_at_a_day() {
    let home = home_with_two_sessions();
    let inputs = |flags: &[&str]| column(&home.json(&[&["usage"], flags].concat()), "input_tokens");
    assert_eq!(inputs(&["--by", "hour"]), json!([1000, 5000, 1000]));
    assert_eq!(inputs(&["--by", "week"]), json!([6000, 1000]));
    assert_eq!(inputs(&["--by", "month"]), json!([7000]));
    assert_eq!(inputs(&["--by", "branch", "--until", &day_of(HOUR_MS)]), json!([6000]));
    assert_eq!(inputs(&["--by", "agent", "--search", "cart"]), json!([5000]));
    let table = home.ok(&["usage"]);
    assert!(table.lines().any(|line| line.starts_with("Total") && line.contains("7.0k")), "{table}");
}

#[test]
fn sessions_are_sorted_and_show_their_share_of_a_period() {
    let home = home_with_two_sessions();
    let ids = |order| column(&home.json(&["sessions", "--sort", order]), "id");
    assert_eq!(
        [ids("tokens"), ids("time"), ids("cost")],
        [json!(["b", "a"]), json!(["a", "b"]), json!(["a", "b"])]
    );
    let session = home.json(&["sessions", "--since", &day_of(48 * HOUR_MS)])[0].take();
    assert_eq!([&session["input_tokens"], &session["matching"]["input_tokens"]], [2000, 1000]);
}

#[test]
fn words_are_found_in_any_order_and_lead_to_their_span() {
    let home = home_with_two_sessions();
    let found = home.json(&["sessions", "--search", "FAIL  cart"]);
    assert_eq!(column(&found, "id"), json!(["b"]));
    let span = found[0]["hit"]["span_id"].as_str().unwrap();
    assert!(home.ok(&["show", "b", "--span", &span[..6]]).starts_with("Turn 1"));
    assert_eq!(home.json(&["sessions", "--search", "cart horse"]), json!([]));
}

#[test]
fn a_spreadsheet_gets_no_formula() {
    let csv = home_with_two_sessions().ok(&["usage", "--by", "model", "--csv"]);
    let lines: Vec<_> = csv.lines().collect();
    assert!(lines[0].starts_with("model,calls,") && lines.len() == 3, "{csv}");
    assert_eq!(lines[2], r#""'=cmd|""x"",y",1,0,0.100,5000,0,0,,1"#);
}

#[test]
fn sums_outlive_their_spans_count_once_and_go_with_delete() {
    let home = Home::new().set("HISTORY_MAX_MB", 1).set("CONTENT", "full");
    let mut noise = fastrand::Rng::with_seed(1);
    let mut session = |index: u64| {
        let prompt: String = (0..30_000).map(|_| noise.alphanumeric()).collect();
        gemini_logs(&turn(index * 1000, json!({"session.id": format!("s{index:02}"), "prompt": prompt})))
    };
    let sessions: Vec<String> = (0..24).map(&mut session).collect();
    let daemon = home.start();
    for (index, session) in sessions.iter().enumerate() {
        home.ok(&["import", &home.write(&format!("{index}.jsonl"), session)]);
    }
    until("the oldest to expire", || daemon.json("/api/sessions/s00")["session"] == Value::Null);
    let calls = || home.json(&["usage", "--by", "agent"])[0]["calls"].take();
    assert_eq!(calls(), 24);
    assert!(text(daemon.get("/")).contains("sessions that have expired"));

    home.ok(&["import", &home.path("0.jsonl").display().to_string()]);
    assert_eq!((calls(), &daemon.json("/api/sessions/s00")["session"]["calls"]), (json!(24), &json!(1)));
    home.ok(&["delete", "s01", "--yes"]);
    assert_eq!(calls(), 23);
    home.ok(&["delete", "--all", "--yes"]);
    assert_eq!(home.json(&["usage"]), json!([]));
}

#[test]
fn a_budget_that_is_passed_is_warned_of_once() {
    let home = Home::new().set("DAILY_BUDGET", "1 request").set("MONTHLY_BUDGET", "3 requests");
    let now = jiff::Timestamp::now().as_millisecond() as u64;
    let call =
        |session: &str| gemini_logs(&turn(now.saturating_sub(START_MS), json!({"session.id": session})));
    let daemon = home.start();
    ["a", "b"].iter().for_each(|session| daemon.log(&call(session)));
    until("the daily warning", || home.read("log").contains("the daily budget is passed: 2 of 1 requests"));
    daemon.stop();

    let daemon = home.start();
    ["c", "d"].iter().for_each(|session| daemon.log(&call(session)));
    until("the monthly warning", || home.read("log").contains("the monthly budget is passed"));
    assert_eq!(home.read("log").matches("budget is passed").count(), 2);
    assert!(home.ok(&["usage"]).contains("4 of 3 requests"));
    home.set("DAILY_BUDGET", 5).fails(&["usage"], r#""5 dollars" or "1000 requests""#);
}
