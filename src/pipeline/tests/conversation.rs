//! `forward_conversation = "new"`, against a reader that knows only what the manual says.

use std::collections::HashMap;

use fastrand::Rng;
use serde_json::value::RawValue;
use xxhash_rust::xxh3::xxh3_64;

use super::properties::seed_count;
use super::*;
use crate::store::outbox::all_lost;
use crate::support::assert_each;
use crate::support::fixtures::event;

const KEYS: [&str; 2] = ["request_text", "gen_ai.input.messages"];
const NEW: (&str, &str) = ("forward_conversation", "new");

fn messages_of(list: &str) -> Vec<String> {
    let messages: Vec<&RawValue> = serde_json::from_str(list).unwrap();
    messages.iter().map(|message| message.get().to_owned()).collect()
}

fn list_of(messages: &[String]) -> String {
    format!("[{}]", messages.join(","))
}

/// The attributes of each record, with its conversation whole again.
fn rebuilt(received: &Received) -> Vec<Value> {
    let mut earlier: HashMap<(Value, Value), Vec<String>> = HashMap::new();
    let mut records = Vec::new();
    for mut record in received.logs().into_iter().map(|log| log.attributes) {
        for key in KEYS {
            let [digest, omitted, base, order] = ["digest", "omitted", "base", "order"]
                .map(|name| record.as_object_mut().unwrap().shift_remove(&format!("{key}.{name}")));
            let Some(digest) = digest else { continue };
            let session = record["session.id"].clone();
            let own = messages_of(record[key].as_str().unwrap());
            let whole = match base.zip(order) {
                Some((base, order)) => merged(&earlier[&(session.clone(), base)], &own, &order),
                None => own.clone(),
            };
            let text = list_of(&whole);
            assert_eq!(digest, format!("{:016x}", xxh3_64(text.as_bytes())));
            assert_eq!(omitted, Some(json!(whole.len() - own.len())));
            record[key] = json!(text);
            earlier.insert((session, digest), whole);
        }
        records.push(record);
    }
    records
}

fn merged(base: &[String], mut own: &[String], order: &Value) -> Vec<String> {
    let mut whole = Vec::new();
    for run in order.as_str().unwrap().split(' ') {
        whole.extend_from_slice(match run.split_once('-') {
            Some((first, last)) => &base[first.parse().unwrap()..=last.parse().unwrap()],
            None => own.split_off(..run.parse().unwrap()).unwrap(),
        });
    }
    assert!(own.is_empty());
    whole
}

fn as_sent(received: &Received) -> Vec<Value> {
    received.logs().into_iter().map(|log| log.attributes).collect()
}

fn request(ms: u64, text: &str) -> Value {
    event(ms, "api_request", json!({"request_text": text}))
}

fn message(text: &str) -> String {
    json!({"role": "user", "parts": [{"text": text}]}).to_string()
}

fn texts(records: &[Value]) -> impl Iterator<Item = &str> {
    records.iter().filter_map(|record| record["request_text"].as_str())
}

/// With the attributes that say how to rebuild it.
fn forwarded_bytes(records: &[Value]) -> usize {
    let attributes = records.iter().flat_map(|record| record.as_object().unwrap());
    let ours = attributes.filter(|(key, _)| key.starts_with("request_text"));
    ours.map(|(key, value)| key.len() + value.as_str().map_or(8, str::len)).sum()
}

#[test]
fn recorded_conversations_are_rebuilt_exactly_and_their_spans_are_the_same() {
    let names = ["long-0.72.0", "subagents-0.72.0", "retry-0.72.0", "resume-0.72.0", "routed-0.72.0"];
    let others = ["detailed-0.72.0", "tools-0.24.0", "tools-0.7.0", "qwen-code/chat-0.24.4"];
    assert_each(names.into_iter().chain(others).map(|name| (name.to_owned(), name)), |name| {
        let agent = ("agents", fixtures::agent_of(name));
        let whole = Rig::new(&[agent]).play(name).sent().clone();
        let new = Rig::new(&[agent, NEW]).play(name).sent().clone();
        assert!(rebuilt(&new) == as_sent(&whole));
        assert!(new.spans() == whole.spans());
        assert!(as_sent(&new).iter().any(|record| record["request_text.omitted"].as_u64() > Some(0)));
    });
}

#[test]
fn the_long_recording_forwards_each_message_once() {
    let whole = as_sent(Rig::new(&[]).play("long-0.72.0").sent());
    let mut distinct: Vec<String> = texts(&whole).flat_map(messages_of).collect();
    distinct.sort();
    distinct.dedup();
    let conversation = list_of(&distinct).len();
    let forwarded = forwarded_bytes(&as_sent(Rig::new(&[NEW]).play("long-0.72.0").sent()));
    assert!(forwarded_bytes(&whole) > conversation * 10);
    assert!(forwarded < conversation * 102 / 100, "{forwarded} bytes for {conversation}");
}

/// As in `long`, old tool results are cut down now and then, and the model's messages between them stay.
fn ratio_after(calls: usize) -> f64 {
    let mut rig = Rig::new(&[NEW]);
    let mut messages = Vec::new();
    let mut said = 0;
    for call in 0..calls {
        for text in [format!("read {call}"), format!("{call:2000}")] {
            messages.push(message(&text));
            said += message(&text).len();
        }
        if call % 25 == 24 {
            for old in call.saturating_sub(34)..call - 9 {
                messages[2 * old + 1] = message(&format!("{old:200}"));
            }
        }
        rig.log(&[request(call as u64, &list_of(&messages))]);
    }
    forwarded_bytes(&as_sent(rig.sent())) as f64 / said as f64
}

#[test]
fn ten_times_the_length_forwards_ten_times_as_much() {
    let (short, long) = (ratio_after(29), ratio_after(290));
    assert!(short < 1.3 && long < 1.3 && (long / short - 1.0).abs() < 0.05, "{short} and {long}");
}

/// What can happen to one of a session's conversations between two requests.
fn change(rng: &mut Rng, messages: &mut Vec<String>, others: &[Vec<String>]) {
    let texts = ["ok", "ok", r#"},{"role":"user"}]"#, "é\\\n\"", "password=hunter2hunter2", "[]"];
    let mut fresh = message(&format!("{} {}", texts[rng.usize(..texts.len())], rng.u8(..4)));
    let place = rng.usize(..=messages.len());
    match rng.u8(..9) {
        // A retry.
        0 => {}
        // A rewind.
        1 => messages.truncate(place),
        // A compression.
        2 => drop(messages.splice(..place, [fresh])),
        // An old tool result is cut down.
        3 if place < messages.len() => std::mem::swap(&mut messages[place], &mut fresh),
        // A helper is given another's history.
        4 => messages.clone_from(&others[rng.usize(..others.len())]),
        _ => messages.push(fresh),
    }
}

/// Mostly as the CLI writes it, and sometimes in a form that must be left alone.
fn written(rng: &mut Rng, messages: &[String]) -> String {
    let list = list_of(messages);
    match rng.u8(..30) {
        0 => format!("[{}]", messages.join(", ")),
        1 => format!("[{},]", messages.join(",")),
        2 => list.chars().take(list.len() / 2).collect(),
        3 => format!("{list}{list}"),
        _ => list,
    }
}

#[test]
fn any_history_is_rebuilt_exactly() {
    for seed in 0..seed_count(12) {
        eprintln!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let content = ("forward_content", ["keep", "redact"][rng.usize(..2)]);
        let mut rigs = [Rig::new(&[content]), Rig::new(&[content, NEW])];
        let mut conversations = vec![Vec::new(); 3];
        let mut batches: Vec<Vec<Value>> = Vec::new();
        for step in 0..30 {
            let mut batch = Vec::new();
            for _ in 0..rng.usize(1..4) {
                let which = rng.usize(..conversations.len());
                let others = conversations.clone();
                change(&mut rng, &mut conversations[which], &others);
                let text = written(&mut rng, &conversations[which]);
                let session = ["s", "s", "s", "t"][rng.usize(..4)];
                batch.push(event(step, "api_request", json!({"request_text": text, "session.id": session})));
            }
            batches.push(batch);
            // The CLI may send a batch again.
            let repeated = &batches[rng.usize(..batches.len())];
            for rig in &mut rigs {
                rig.log(&batches[step as usize]);
            }
            match rng.u8(..12) {
                0 => rigs = rigs.map(Rig::restart),
                1 => rigs.iter_mut().for_each(|rig| _ = rig.wait(HOUR)),
                2 => rigs.iter_mut().for_each(|rig| _ = rig.log(repeated)),
                _ => {}
            }
        }
        let [whole, new] = rigs.map(|mut rig| rig.sent().clone());
        assert_eq!(rebuilt(&new), as_sent(&whole));
        assert!(as_sent(&new).iter().any(|record| record["request_text.omitted"].as_u64() > Some(0)));
    }
}

/// How many of two messages the second request leaves out, if this happens after the first.
fn omitted_after(happening: impl FnOnce(Rig) -> Rig) -> Value {
    let messages = [message("one"), message("two")];
    let mut rig = Rig::new(&[NEW]);
    rig.log(&[request(0, &list_of(&messages[..1]))]);
    let mut rig = happening(rig);
    rig.log(&[request(1, &list_of(&messages))]);
    as_sent(rig.sent()).pop().unwrap()["request_text.omitted"].take()
}

fn losing(reason: &'static str) -> impl FnOnce(Rig) -> Rig {
    move |mut rig| {
        let lose = |txn: &mut crate::store::Txn<'_>| {
            let head = txn.head("default", Signal::Logs, |_| usize::MAX)?.unwrap();
            txn.settle("default", Signal::Logs, head.rows, all_lost(reason))
        };
        rig.pipeline.store.write(lose).unwrap();
        rig
    }
}

#[test]
fn it_goes_whole_once_a_destination_may_lack_the_earlier_record() {
    let to_another_collector = |mut rig: Rig| {
        rig.pipeline.rules = Rig::new(&[NEW, ("forward_base", "http://127.0.0.1:1")]).pipeline.rules;
        rig.restart()
    };
    let deleted = |mut rig: Rig| {
        rig.pipeline.store.write(|txn| txn.forget_session("s")).unwrap();
        rig.restart()
    };
    assert_eq!(omitted_after(Rig::restart), 1);
    assert_eq!(omitted_after(to_another_collector), 0);
    assert_eq!(omitted_after(deleted), 0);
    assert_eq!(omitted_after(losing("backlog_full")), 0);
    // A longer record would fare no better.
    assert_eq!(omitted_after(losing("too_large")), 1);
}

#[test]
fn a_record_that_another_daemon_has_shortened_is_left_alone() {
    let attributes = json!({"request_text": list_of(&[message("one")]), "request_text.omitted": 7});
    let records = [0, 1].map(|ms| event(ms, "api_request", attributes.clone()));
    let [whole, new] = [&[][..], &[NEW]].map(|settings| as_sent(Rig::new(settings).log(&records).sent()));
    assert_eq!(new, whole);
}

#[test]
fn stripped_text_leaves_no_digest() {
    let mut rig = Rig::new(&[NEW, ("forward_content", "strip")]);
    assert!(!rig.play("chat-0.72.0").sent().contains("request_text"));
}
