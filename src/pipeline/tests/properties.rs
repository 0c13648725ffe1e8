//! What holds for any sequence of events. A failure prints its seed.

mod native_spans;

use fastrand::Rng;

use super::*;
use crate::support::assert_each;
use crate::support::fixtures::capture;

const CAPTURES: [&str; 8] = [
    "chat-0.72.0",
    "subagents-0.72.0",
    "hooks-0.72.0",
    "retry-0.72.0",
    "resume-0.72.0",
    "loop-0.72.0",
    "routed-0.72.0",
    "tools-0.7.0",
];
const RECORDS: &str = "/resourceLogs/0/scopeLogs/0/logRecords";

pub fn seed_count(default: u64) -> u64 {
    std::env::var("SEEDS").map_or(default, |seeds| seeds.parse().unwrap())
}

/// Runs `SEEDS` disturbed captures, or 48.
fn check(disturb: impl Fn(&mut Rng, &mut Vec<Value>)) {
    let logs = |name| {
        capture(name)
            .iter()
            .filter_map(|request| serde_json::from_str(&request.body).ok())
            .filter(|request: &Value| request.pointer(RECORDS).is_some())
            .collect()
    };
    let captures: [Vec<Value>; 8] = CAPTURES.map(logs);
    for seed in 0..seed_count(48) {
        eprintln!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let (trace_per, content) =
            (["session", "turn"][rng.usize(..2)], ["preview", "full", "none"][rng.usize(..3)]);
        let (mut rig, mut batches) = (
            Rig::new(&[("trace_per", trace_per), ("content", content)]),
            captures[seed as usize % 8].clone(),
        );
        for index in 0..batches.len() {
            disturb(&mut rng, batches[index].pointer_mut(RECORDS).unwrap().as_array_mut().unwrap());
            rig.post(&batches[index].to_string()).wait(SECOND * [0, 0, 1, 1, 20, 700][rng.usize(..6)]);
            if rng.u8(..5) == 0 {
                rig.post(&batches[rng.usize(..=index)].to_string());
            }
        }
        rig.wait(HOUR).spans().assert_sound();
        assert_eq!(rig.pipeline.open_sessions(), 0);
    }
}

#[test]
fn records_shuffled_missing_or_repeated_give_sound_traces() {
    check(|rng, records| {
        *records =
            records.drain(..).flat_map(|record| vec![record; [0, 1, 1, 1, 1, 2][rng.usize(..6)]]).collect();
        rng.shuffle(records);
    });
}

#[test]
fn records_with_odd_fields_give_sound_traces() {
    let odd = [
        json!({}),
        json!({"intValue": -1}),
        json!({"intValue": i64::MAX}),
        json!({"doubleValue": "NaN"}),
        json!({"doubleValue": 1e300}),
        json!({"boolValue": true}),
        json!({"arrayValue": {}}),
        json!({"kvlistValue": {"values": [{"key": "a"}]}}),
        json!({"stringValue": ""}),
        json!({"stringValue": "é#1"}),
        json!({"stringValue": "[{\"role\":null},{\"parts\":[{\"functionCall\":{}}]}]"}),
    ];
    check(|rng, records| {
        let donors = records.clone();
        for record in records {
            if rng.u8(..12) == 0 {
                record["timeUnixNano"] = [
                    json!(null),
                    json!(1),
                    json!(u64::MAX),
                    donors[rng.usize(..donors.len())]["timeUnixNano"].clone(),
                ][rng.usize(..4)]
                .clone();
            }
            for pair in record["attributes"].as_array_mut().unwrap() {
                let text = pair["value"]["stringValue"].as_str().unwrap_or_default().to_owned();
                let cut = text.floor_char_boundary(rng.usize(..=text.len()));
                let donated = donors[rng.usize(..donors.len())]["attributes"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .find(|other| other["key"] == pair["key"]);
                match (rng.u8(..40), donated) {
                    (0, _) => pair["value"] = odd[rng.usize(..odd.len())].clone(),
                    (1, _) => pair["value"] = json!({"stringValue": text[..cut]}),
                    (2, _) => {
                        pair["value"] =
                            json!({"stringValue": format!("{}\\ud83d{}", &text[..cut], &text[cut..])})
                    }
                    (3, Some(donated)) => *pair = donated.clone(),
                    _ => {}
                }
            }
        }
    });
}

#[test]
fn the_order_within_a_batch_does_not_change_the_tree() {
    for (seed, name) in (0..).zip(CAPTURES) {
        let mut requests = capture(name);
        for request in &mut requests {
            let mut body: Value = serde_json::from_str(&request.body).unwrap();
            body.pointer_mut(RECORDS)
                .into_iter()
                .for_each(|records| Rng::with_seed(seed).shuffle(records.as_array_mut().unwrap()));
            request.body = body.to_string();
        }
        let outline = |spans: Spans| {
            spans
                .0
                .into_iter()
                .map(|span| (span.times(), span.raw.name, span.raw.span_id, span.raw.parent_span_id))
                .collect::<Vec<_>>()
        };
        assert_eq!(
            outline(Rig::new(&[]).replay(&requests).spans()),
            outline(Rig::new(&[]).play(name).spans()),
            "{name}"
        );
    }
}
