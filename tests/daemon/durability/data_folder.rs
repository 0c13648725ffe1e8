//! The data folder is taken from under a running daemon.

use std::fs;

use crate::rig::code;
use crate::rig::collector::Collector;
use crate::support::fixtures::other_logs;

#[test]
fn what_is_acknowledged_after_the_store_was_deleted_survives_a_kill() {
    for victim in ["data", "data/store.db", "data/store.db-wal"] {
        let mut collector = Collector::start();
        collector.toggle();
        let home = collector.home();
        let daemon = home.start();
        daemon.log(&other_logs(&["before"]));
        // Unlike a removal file by file, this cannot overlap with the daemon's own writes.
        fs::rename(home.path(victim), home.path("bin")).unwrap();
        daemon.log(&other_logs(&["after"]));
        assert_eq!(code(daemon.get("/api/sessions")), 200);
        home.fails(&["--port", "0"], "another gemini-otel-interceptor is using");
        drop(daemon);
        collector.toggle();
        home.start().drain();
        assert!(collector.received().contains("after"), "{victim}");
    }
}

#[test]
fn while_no_new_store_can_be_made_the_answer_is_503() {
    let home = crate::rig::Home::new();
    let daemon = home.start();
    fs::rename(home.path("data"), home.path("old")).unwrap();
    fs::remove_dir_all(home.path("old")).unwrap();
    // The daemon's timers may be quicker to make the folder again.
    while fs::write(home.path("data"), "a file in the folder's place").is_err() {
        fs::remove_dir_all(home.path("data")).ok();
    }
    assert_eq!(code(daemon.post_json(&other_logs(&["a"]))), 503);
    assert!(daemon.json("/status")["store_error"].as_str().unwrap().contains("cannot use the data folder"));
    fs::remove_file(home.path("data")).unwrap();
    daemon.log(&other_logs(&["a"]));
    assert!(daemon.json("/status")["store_error"].is_null());
}
