//! What happens past each cap.

use super::*;
use crate::store::queries::{Filter, Reader};
use crate::support::fixtures::{event, other_logs, turn};

fn noise(seed: u64, bytes: usize) -> String {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..bytes).map(|_| rng.alphanumeric()).collect()
}

fn dropped(rig: &mut Rig, signal: Signal) -> Value {
    json!(rig.pipeline.tallies().unwrap()[&("default".to_owned(), signal)].dropped)
}

fn history(rig: &Rig) -> Vec<String> {
    let sessions =
        Reader::open(rig.folder.path()).unwrap().unwrap().sessions(&Filter::default(), 1000, 0).unwrap();
    sessions.into_iter().map(|session| session.id).collect()
}

fn file_size(rig: &Rig) -> u64 {
    std::fs::read_dir(rig.folder.path()).unwrap().map(|file| file.unwrap().metadata().unwrap().len()).sum()
}

#[test]
fn a_full_backlog_drops_the_oldest_logs_keeps_the_spans_and_shrinks_again() {
    let mut rig = Rig::new(&[("backlog_max_mb", "1")]);
    rig.log(&turn(0, json!({}))).wait(HOUR);
    for index in 0..30 {
        rig.post(&other_logs(&[&format!("{index:02}{}", noise(index, 100_000))]));
    }
    assert!(rig.wait(HOUR).pipeline.store.backlog_bytes() <= 1 << 20 && file_size(&rig) > 900_000);
    assert_eq!(dropped(&mut rig, Signal::Logs), json!({"backlog_full": 3 + 20}));
    assert_eq!(rig.spans().0.len(), 3);
    assert!(rig.sent().bodies()[0].as_str().unwrap().starts_with("20"));
    rig.pipeline.note_activity(rig.now);
    assert!(file_size(rig.wait(HOUR)) < 300_000);
}

#[test]
fn the_backlog_and_the_history_expire() {
    let mut rig = Rig::new(&[]);
    rig.log(&turn(0, json!({}))).wait(167 * HOUR);
    assert_eq!(dropped(&mut rig, Signal::Traces), json!({}));
    assert_eq!(dropped(rig.wait(4 * HOUR), Signal::Traces), json!({"too_old": 3}));
    assert_eq!(history(rig.wait(22 * 24 * HOUR)), ["s"]);
    assert!(history(rig.wait(2 * 24 * HOUR)).is_empty());
    let sums = |rig: &mut Rig| {
        rig.pipeline.store.write(|txn| txn.spent_since(jiff::civil::date(2000, 1, 1))).unwrap()
    };
    assert_eq!(sums(rig.wait(690 * 24 * HOUR)).calls, 1);
    assert_eq!(sums(rig.wait(20 * 24 * HOUR)).calls, 0);
    assert!(history(Rig::new(&[("history_days", "0")]).log(&turn(0, json!({})))).is_empty());
}

#[test]
fn a_full_history_drops_the_oldest_sessions() {
    let mut rig = Rig::new(&[("history_max_mb", "1"), ("content", "full")]);
    for index in 0..30 {
        rig.log(&turn(
            index * 1000,
            json!({"session.id": index.to_string(), "prompt": noise(index, 30_000)}),
        ))
        .wait(HOUR);
    }
    let kept = history(&rig);
    assert!(
        rig.pipeline.store.history_bytes() <= 1 << 20 && kept[0] == "29" && (10..20).contains(&kept.len()),
        "{kept:?}"
    );
}

#[test]
fn past_the_session_cap_the_oldest_is_sent() {
    let mut rig = Rig::new(&[("max_open_sessions", "2")]);
    for id in ["a", "b", "c"] {
        rig.log(&turn(0, json!({"session.id": id}))).wait(SECOND);
    }
    assert_eq!(
        (rig.ends("session"), &rig.spans().only("session")["session.id"]),
        (vec![json!("limit")], &json!("a"))
    );
}

#[test]
fn past_the_caps_of_a_turn_nothing_is_lost() {
    for (name, kind) in
        [("api_request", "llm"), ("tool_call", "tool"), ("agent.start", "subagent"), ("rewind", "")]
    {
        let many: Vec<_> = (0..300).map(|index| event(200 + index, name, json!({"agent_id": (kind == "subagent").then_some(index).map(|id| id.to_string()).unwrap_or_default()}))).collect();
        let count = |spans: Spans| {
            if kind.is_empty() {
                spans.0.iter().map(|span| span.raw.events.len()).sum()
            } else {
                spans.of(kind).len()
            }
        };
        let mut rig = Rig::new(&[]);
        assert!(count(rig.log(&turn(0, json!({}))[..1]).log(&many).spans()) >= 300 - 128, "{name}");
        let spans = rig.wait(HOUR).spans();
        spans.assert_sound();
        assert!(spans.0.iter().all(|span| span.raw.events.len() <= 128 && span.raw.links.len() <= 128));
        assert_eq!(count(spans), 300, "{name}");
    }
}
