//! `delete`, and the viewer's button.

use serde_json::{Value, json};

use super::column;
use crate::rig::collector::Collector;
use crate::rig::{Daemon, Home, code, text};
use crate::support::any_file_holds;
use crate::support::fixtures::{gemini_logs, logs_from, other_logs, turn};

/// Neither repeats anything, so LZ4 leaves them as they are. Each test first sees that it can find them.
const SECRET: &str = "zq7xk2vj9wm4bh6y";
const KEPT: &str = "f3gn8pd5ru1tc0la";
const FORM: &str = "application/x-www-form-urlencoded";

fn is_on_disk(home: &Home, marker: &str) -> bool {
    any_file_holds(&home.path("data"), marker)
}

/// In one request, each has a turn that is over and one that is open. `gone` is the older by a day.
fn log_two_sessions(daemon: &Daemon) {
    let mut records = Vec::new();
    for (id, prompt, start) in [("gone", SECRET, 0), ("kept", KEPT, 86_400_000)] {
        records.extend(turn(start, json!({"session.id": id, "prompt": prompt})));
        records.extend(turn(start + 1000, json!({"session.id": id, "prompt": prompt, "prompt_id": "next"})));
    }
    daemon.log(&gemini_logs(&records));
}

fn stored_ids(home: &Home) -> Value {
    column(&home.json(&["sessions"]), "id")
}

#[test]
fn a_session_leaves_the_history_the_backlog_and_the_files() {
    for (is_running, history_days) in [(true, 30), (false, 30), (true, 0), (false, 0)] {
        let mut collector = Collector::start();
        collector.toggle();
        let home = collector.home().set("HISTORY_DAYS", history_days);
        let daemon = home.start();
        log_two_sessions(&daemon);
        let daemon = is_running.then_some(daemon);
        assert!(is_on_disk(&home, SECRET));

        assert_eq!(home.json(&["delete", "go", "--yes"])["sessions"], json!(["gone"]));
        assert!(!is_on_disk(&home, SECRET) && is_on_disk(&home, KEPT));
        assert_eq!(stored_ids(&home), if history_days > 0 { json!(["kept"]) } else { json!([]) });

        let daemon = daemon.unwrap_or_else(|| home.start());
        assert_eq!(daemon.lane("default", "logs")["dropped"], json!({"deleted": 6}));
        collector.toggle();
        daemon.drain();
        daemon.stop_by(rustix::process::Signal::INT);
        let received = collector.received();
        assert!(!received.contains(SECRET) && !received.contains("gone"));
        assert_eq!(received.logs().len(), 6);
        assert_eq!(received.spans().of("turn").len(), 2);
    }
}

#[test]
fn records_that_were_delivered_leave_no_copy_either() {
    let collector = Collector::start();
    let home = collector.home().set("CONTENT", "none");
    let daemon = home.start();
    log_two_sessions(&daemon);
    assert!(is_on_disk(&home, SECRET));
    daemon.drain();
    home.ok(&["delete", "gone", "--yes"]);
    assert!(!is_on_disk(&home, SECRET));
}

/// After `/clear` a process goes on under its first session's resource, and its metrics hold both.
#[test]
fn the_next_session_of_the_same_process_stays_whole() {
    let first = "dc65b190-9d20-46a1-b712-8d9d4e6df694";
    let points_by_session = |deletes: bool| {
        let mut collector = Collector::start();
        collector.toggle();
        let home = collector.home().set("FORWARD_NATIVE_TRACES", true);
        let daemon = home.start();
        daemon.play("chat-0.72.0");
        if deletes {
            home.ok(&["delete", first, "--yes"]);
        }
        collector.toggle();
        daemon.drain();
        let received = collector.received();
        let logs = received.logs().into_iter().map(|log| log.attributes.to_string());
        let spans = received.spans().0.into_iter().map(|span| span.attributes.to_string());
        let metrics = received.metrics().into_iter().map(|metric| format!("{:?}", metric.raw));
        let records: Vec<String> = logs.chain(spans).chain(metrics).collect();
        let mentions = |id: &str| records.iter().map(|record| record.matches(id).count()).sum::<usize>();
        let own = format!("\"session.id\":\"{first}");
        let in_metric = format!("StringValue(\"{first}");
        [mentions(&own), mentions(&in_metric), mentions("StringValue(\"d8f1329b"), received.logs().len()]
    };
    let [records, points, next_points, logs] = points_by_session(false);
    let [records_left, points_left, next_points_left, logs_left] = points_by_session(true);
    assert!(records > 0 && points > 0 && next_points > 0);
    assert_eq!([records_left, points_left, next_points_left], [0, 0, next_points]);
    assert!((1..logs).contains(&logs_left));
}

#[test]
fn the_command_line_goes_with_the_session_that_it_started() {
    let mut collector = Collector::start();
    collector.toggle();
    let home = collector.home();
    let daemon = home.start();
    let resource = json!({"service.name": "other", "session.id": "gone", "process.command_args": SECRET});
    daemon.log(&logs_from(&resource, &[json!({"body": {"stringValue": "nameless"}})]));
    daemon.log(&logs_from(&resource, &turn(0, json!({"session.id": "kept", "prompt": KEPT}))));
    assert!(is_on_disk(&home, SECRET));
    assert_eq!(home.json(&["delete", "gone", "--yes"])["records"], 1);
    assert!(!is_on_disk(&home, SECRET) && is_on_disk(&home, KEPT));
}

#[test]
fn before_takes_the_older_sessions_and_all_takes_everything() {
    let mut collector = Collector::start();
    collector.toggle();
    let home = collector.home();
    let daemon = home.start();
    log_two_sessions(&daemon);
    daemon.log(&other_logs(&["of no session"]));
    home.write("data/damaged-1.db", KEPT);
    home.write("data/damaged-car.jpg", "not the store's");

    let ran = home.run(&["delete", "--before", "2026-12-21T06:00Z", "--yes"]);
    assert!(ran.err.contains("damaged-1.db may still hold a copy"), "{}", ran.err);
    assert_eq!(stored_ids(&home), json!(["kept"]));
    assert_eq!(daemon.lane("default", "logs")["waiting"], 7);

    home.ok(&["delete", "--all", "--yes"]);
    assert!(!is_on_disk(&home, KEPT) && home.path("data/damaged-car.jpg").exists());
    let status = daemon.json("/status");
    assert_eq!([&status["backlog_bytes"], &status["open_sessions"]], [0, 0]);
    assert_eq!(daemon.lane("default", "logs")["dropped"], json!({"deleted": 13}));
}

#[test]
fn nothing_is_deleted_on_a_guess() {
    let home = Home::new();
    let daemon = home.start();
    log_two_sessions(&daemon);
    daemon.log(&gemini_logs(&turn(5000, json!({"session.id": "good"}))));
    home.fails(&["delete", "gone"], "add --yes");
    home.fails(&["delete", "--all"], "add --yes");
    home.fails(&["delete", "go", "--yes"], "more than one session");
    home.fails(&["delete", "absent", "--yes"], "no stored session");
    for args in [&["delete", "--yes"][..], &["delete", "", "--yes"], &["delete", "gone", "--all", "--yes"]] {
        assert_eq!(home.run(args).code, Some(2));
    }
    let other_home = Home::new();
    let other_daemon = other_home.start();
    log_two_sessions(&other_daemon);
    home.fails(&["delete", "--all", "--yes", "--port", &other_home.port.to_string()], "not by a daemon at");
    assert_eq!(stored_ids(&other_home), json!(["kept", "gone"]));
    assert_eq!(stored_ids(&home), json!(["kept", "good", "gone"]));
    assert_eq!(home.json(&["delete", "last", "--yes"])["sessions"], json!(["kept"]));
}

#[test]
fn only_the_viewers_own_form_deletes() {
    let home = Home::new();
    let daemon = home.start();
    log_two_sessions(&daemon);
    let path = "/sessions/gone/delete";
    assert!(text(daemon.get("/sessions/gone")).contains(path));
    let page = daemon.get(path).send().unwrap();
    assert!(page.headers()["content-security-policy"].to_str().unwrap().contains("frame-ancestors 'none'"));
    let page = page.text().unwrap();
    let token = page.split("name=\"token\" value=\"").nth(1).unwrap().split('"').next().unwrap();
    let form = format!("token={token}");

    for refused in [
        daemon.post(path, FORM, ""),
        daemon.post(path, FORM, "token=guess"),
        daemon.post(path, FORM, &*form).header("origin", "https://example.com"),
        daemon.post("/internal/erase", "text/plain", "\"everything\"").header("origin", &daemon.url),
    ] {
        assert_eq!(code(refused), 403);
    }
    assert_eq!(code(daemon.get(&format!("{path}?{form}"))), 200);
    assert!(is_on_disk(&home, SECRET));

    assert_eq!(code(daemon.post(path, FORM, form).header("origin", &daemon.url)), 303);
    assert_eq!(stored_ids(&home), json!(["kept"]));
    assert!(!is_on_disk(&home, SECRET));
}
