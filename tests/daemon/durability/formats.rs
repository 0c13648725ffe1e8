//! Stores that released daemons left behind.
//!
//! Each holds `chat-0.72.0` as history and backlog, and `subagents-0.72.0` up to a kill in mid-turn.

use rusqlite::Connection;

use super::patient;
use crate::rig::collector::Collector;
use crate::rig::{Home, code, until};
use crate::support::fixtures::{self, Recorded, capture, truth};
use crate::support::received::Spans;
use crate::support::truth::{RECORDED_SLACK_MS, assert_true};

const BATCHES_BEFORE_KILL: usize = 2;

fn home_with(store: &str, collector: &Collector) -> Home {
    let home = patient(collector).set("BACKLOG_MAX_DAYS", 36_500).set("HISTORY_DAYS", 36_500);
    let packed = std::fs::read(fixtures::path(&format!("{store}.db.gz"))).unwrap();
    home.write("data/store.db", fixtures::gunzip(&packed));
    home
}

fn log_batches() -> impl Iterator<Item = Recorded> {
    capture("subagents-0.72.0").into_iter().filter(|request| request.path == "/v1/logs")
}

fn run(home: &Home, requests: impl Iterator<Item = Recorded>) {
    let daemon = home.start();
    requests.for_each(|request| assert_eq!(code(daemon.request(&request)), 200));
    daemon.stop();
}

fn ids(spans: &Spans) -> Vec<[&Vec<u8>; 3]> {
    spans.0.iter().map(|span| [&span.raw.trace_id, &span.raw.span_id, &span.raw.parent_span_id]).collect()
}

fn assert_opens_whole(home: &Home, collector: &Collector) {
    run(home, log_batches().skip(BATCHES_BEFORE_KILL));
    assert_eq!(home.json(&["sessions"]).as_array().unwrap().len(), 3);
    let id = home.json(&["sessions", "--search", "review notes"])[0]["id"].take();
    let (subagents, chat) =
        collector.received().spans().0.into_iter().partition(|span| span["session.id"] == id);
    let subagents = Spans(subagents);
    assert_true(&subagents, &truth("subagents-0.72.0"), RECORDED_SLACK_MS);
    assert_true(&Spans(chat), &truth("chat-0.72.0"), RECORDED_SLACK_MS);

    let undisturbed = Collector::start();
    run(&patient(&undisturbed), log_batches());
    assert_eq!(ids(&subagents), ids(&undisturbed.received().spans()));
}

#[test]
fn a_store_of_every_released_format_opens_whole() {
    for store in fixtures::names(".db.gz") {
        let collector = Collector::start();
        assert_opens_whole(&home_with(&store, &collector), &collector);
    }
}

#[test]
fn a_migration_that_stops_halfway_loses_nothing() {
    let collector = Collector::start();
    let home = home_with("store-format-1", &collector);
    let change = |sql| Connection::open(home.path("data/store.db")).unwrap().execute_batch(sql).unwrap();
    // The migration needs this name after its first changes.
    change("CREATE TABLE usage_1 (obstacle)");
    home.fails(&[], "the store failed");
    change("DROP TABLE usage_1");
    assert_opens_whole(&home, &collector);
}

#[test]
fn commands_read_an_old_store_before_any_daemon_has_migrated_it() {
    let collector = Collector::start();
    let home = home_with("store-format-1", &collector);
    let chat = home.json(&["sessions"])[1]["id"].as_str().unwrap().to_owned();
    let read =
        || [home.json(&["show", &chat]), home.json(&["usage", "--since", "2020-01-01", "--by", "model"])];
    let format = || {
        let store = Connection::open(home.path("data/store.db")).unwrap();
        store.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0)).unwrap()
    };
    assert!(home.ok(&["show", "f62c038d"]).contains("running"));
    let before = read();
    assert_eq!(format(), 1);

    let daemon = home.start();
    until("the old failures", || {
        daemon.json("/api/failures")["tools"][0]["commonest_errors"][0]["count"] == 1
    });
    drop(daemon);
    assert_eq!(format(), 2);
    assert_eq!(read(), before);
}
