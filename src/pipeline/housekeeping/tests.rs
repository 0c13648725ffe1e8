//! What a daemon cannot be made to show from outside: expiry, and rows that an exporter holds.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::json;
use tempfile::TempDir;

use crate::config::{Config, Env};
use crate::otlp::{self, Signal, batch};
use crate::pipeline::{Feed, Now, Pipeline, Rules};
use crate::store::Store;
use crate::store::deletion::Deletion;
use crate::store::outbox::Head;
use crate::support::fixtures::{START_MS, event, gemini_logs, turn};
use crate::time::{DAY, UnixTime};

/// It repeats nothing, so LZ4 leaves it as it is.
const MARKER: &str = "zq7xk2vj9wm4bh6y";

struct Rig {
    pipeline: Pipeline,
    now: Now,
    home: TempDir,
}

impl Rig {
    fn new() -> Self {
        let home = TempDir::new().unwrap();
        let env = Env([("HOME".to_owned(), home.path().display().to_string())].into());
        let rules = Rules::new(Config::load(&Default::default(), None, env).unwrap()).unwrap();
        let now = Now { instant: Instant::now(), wall: UnixTime::from_nanos(START_MS * 1_000_000) };
        let store = Store::open(&home.path().join("data")).unwrap();
        Self { pipeline: Pipeline::new(Arc::new(rules), store, now).unwrap(), now, home }
    }

    fn log(&mut self, records: &[serde_json::Value]) {
        let requests = otlp::from_json(gemini_logs(records).as_bytes()).unwrap();
        self.pipeline.ingest(&requests, Feed::Live, self.now).unwrap();
    }

    fn wait(&mut self, time: Duration) {
        let end = self.now.instant + time;
        while let Some(next) = self.pipeline.next_deadline().filter(|next| *next <= end) {
            self.advance_to(next);
            self.pipeline.tick(self.now);
        }
        self.advance_to(end);
    }

    fn advance_to(&mut self, instant: Instant) {
        let step = instant.saturating_duration_since(self.now.instant);
        self.now = Now { instant: self.now.instant + step, wall: self.now.wall + step };
    }

    fn head(&mut self) -> Head {
        self.pipeline.store.write(|txn| txn.head("default", Signal::Logs, |_| usize::MAX)).unwrap().unwrap()
    }

    fn delete(&mut self, id: &str) -> crate::store::Result<()> {
        self.pipeline.delete(&Deletion::Sessions([id.to_owned()].into()), self.now).map(drop)
    }

    fn has_marker(&self) -> bool {
        let files = std::fs::read_dir(self.home.path().join("data")).unwrap();
        files.map(|file| std::fs::read(file.unwrap().path()).unwrap()).any(|bytes| holds_marker(&bytes))
    }
}

fn holds_marker(bytes: &[u8]) -> bool {
    memchr::memmem::find(bytes, MARKER.as_bytes()).is_some()
}

#[test]
fn expiry_leaves_no_copy() {
    let mut rig = Rig::new();
    rig.log(&turn(0, json!({"prompt": MARKER.repeat(3)})));
    rig.wait(29 * DAY);
    rig.log(&turn(0, json!({"session.id": "later"})));
    assert!(rig.has_marker());
    rig.wait(2 * DAY);
    assert!(!rig.has_marker());
    assert_eq!(
        Vec::from_iter(rig.pipeline.inventory().unwrap().into_keys()),
        ["later", "s"],
        "the sums are kept"
    );
}

#[test]
fn an_erasure_that_a_reader_held_up_is_finished_later() {
    let mut rig = Rig::new();
    rig.log(&turn(0, json!({"prompt": MARKER})));
    let reader = crate::store::queries::Reader::open(&rig.home.path().join("data")).unwrap();
    assert!(rig.delete("s").unwrap_err().to_string().contains("another program is reading"));
    rig.wait(Duration::from_secs(10));
    assert!(rig.has_marker());
    drop(reader);
    rig.wait(Duration::from_secs(10));
    assert!(!rig.has_marker());
}

#[test]
fn an_erasure_that_is_owed_outlasts_a_restart() {
    let mut rig = Rig::new();
    rig.log(&turn(0, json!({"prompt": MARKER})));
    rig.pipeline.store.owe_erasure();
    drop(rig.pipeline);
    assert!(Store::open(&rig.home.path().join("data")).unwrap().owes_erasure());
}

#[test]
fn splitting_a_row_that_was_in_flight_brings_nothing_back() {
    let mut rig = Rig::new();
    let other = event(1, "user_prompt", json!({"session.id": "other"}));
    rig.log(&[event(0, "user_prompt", json!({"prompt": MARKER})), other]);
    let held = rig.head();
    rig.delete("s").unwrap();
    let halves = batch::split(&held.body).unwrap();
    rig.pipeline.store.write(|txn| txn.split("default", Signal::Logs, *held.rows.start(), &halves)).unwrap();
    let left = rig.head().body;
    assert_eq!(batch::count(&left), 1);
    assert!(holds_marker(&held.body) && !holds_marker(&left));
}

#[test]
fn a_row_of_a_deleted_store_settles_none_of_the_new_one() {
    let mut rig = Rig::new();
    rig.log(&[event(0, "user_prompt", json!({}))]);
    let held = rig.head();
    std::fs::remove_dir_all(rig.home.path().join("data")).unwrap();
    rig.log(&[event(1, "user_prompt", json!({"prompt": MARKER}))]);
    rig.pipeline.store.write(|txn| txn.settle("default", Signal::Logs, held.rows, None)).unwrap();
    assert!(holds_marker(&rig.head().body));
}
