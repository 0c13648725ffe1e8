//! What holds for every agent that is off until asked for, and a file for what is special to each.

mod claude_code;
mod codex;
mod qwen_code;

use fastrand::Rng;
use opentelemetry_proto::tonic::common::v1::{AnyValue, any_value};
use opentelemetry_proto::tonic::logs::v1::{LogRecord, LogsData};
use prost::Message;

use super::properties::seed_count;
use super::{Arrival, Duration, HOUR, Rig, SECOND, Signal, arrivals, otlp};
use crate::support::assert_each;
use crate::support::fixtures::{self, GEMINI, agent_of};
use crate::support::received::{Received, Spans};

struct Capture {
    name: String,
    arrivals: Vec<Arrival>,
}

impl Capture {
    fn rig(&self, settings: &[(&str, &str)]) -> Rig {
        Rig::new(&[&[("agents", agent_of(&self.name))], settings].concat())
    }
}

fn captures() -> &'static [Capture] {
    static CAPTURES: std::sync::LazyLock<Vec<Capture>> = std::sync::LazyLock::new(|| {
        let names = fixtures::names(".requests.jsonl.gz").into_iter().filter(|name| agent_of(name) != GEMINI);
        names.map(|name| Capture { arrivals: arrivals(&fixtures::capture(&name)), name }).collect()
    });
    assert!(!CAPTURES.is_empty());
    &CAPTURES
}

fn first_of_each_agent() -> impl Iterator<Item = &'static Capture> {
    captures().chunk_by(|a, b| agent_of(&a.name) == agent_of(&b.name)).map(|captures| &captures[0])
}

/// Runs `SEEDS` captures, or each one once.
fn check(property: impl Fn(&mut Rng, &Capture)) {
    let cases = (0..seed_count(captures().len() as u64)).zip(captures().iter().cycle());
    assert_each(
        cases.map(|(seed, capture)| (format!("{} with seed {seed}", capture.name), (seed, capture))),
        |(seed, capture)| property(&mut Rng::with_seed(seed), capture),
    );
}

/// Each span with its id, parent, times, tokens and status.
fn outline(spans: &Spans) -> Vec<String> {
    let line = |span: &crate::support::received::Span| {
        let ids = [&span.raw.span_id, &span.raw.parent_span_id].map(hex::encode);
        let tokens = span.total_tokens() + span.count("llm.token_count.total");
        format!("{} {ids:?} {:?} {tokens} {}", span.raw.name, span.times(), span.status())
    };
    spans.0.iter().map(line).collect()
}

#[test]
fn an_agent_that_is_off_passes_through_untouched_and_is_noted() {
    for capture in first_of_each_agent() {
        let mut sent = Received::default();
        for Arrival { request, .. } in &capture.arrivals {
            sent.add(request.signal.name(), &request.body);
        }
        let mut rig = Rig::new(&[("forward_content", "strip")]);
        assert!(rig.receive(&capture.arrivals).sent().0 == sent.0, "{}", capture.name);
        assert_eq!(Vec::from_iter(rig.pipeline.seen_while_off), [agent_of(&capture.name)]);
    }
}

#[test]
fn native_spans_are_forwarded_only_if_asked_for() {
    for capture in first_of_each_agent() {
        let traces = capture.arrivals.iter().filter(|arrival| arrival.request.signal == Signal::Traces);
        let native: u64 = traces.map(|arrival| otlp::batch::count(&arrival.request.body)).sum();
        let ours = capture.rig(&[]).receive(&capture.arrivals).spans();
        assert!(ours.0.iter().all(|span| span["agent.name"] == agent_of(&capture.name)), "{}", capture.name);
        let all = capture.rig(&[("forward_native_traces", "true")]).receive(&capture.arrivals).spans();
        assert_eq!(all.0.len() as u64, ours.0.len() as u64 + native, "{}", capture.name);
    }
}

#[test]
fn repeated_requests_and_restarts_change_no_span() {
    // A restart starts the timers again, so none may be near to firing.
    let settings = [("turn_idle_end_ms", "120000")];
    check(|rng, capture| {
        let mut rig = capture.rig(&settings);
        let mut clock_ms = capture.arrivals[0].at_ms;
        for (index, arrival) in capture.arrivals.iter().enumerate() {
            rig.wait(Duration::from_millis(arrival.at_ms - clock_ms)).ingest(&arrival.request);
            clock_ms = arrival.at_ms;
            if rng.u8(..3) == 0 {
                rig = rig.restart();
            }
            if rng.u8(..3) == 0 {
                rig.ingest(&capture.arrivals[rng.usize(..=index)].request);
            }
        }
        let undisturbed = capture.rig(&settings).receive(&capture.arrivals).spans();
        assert_eq!(outline(&rig.wait(HOUR).spans()), outline(&undisturbed));
    });
}

fn check_soundness(disturb: impl Fn(&mut Rng, &mut Vec<LogRecord>)) {
    check(|rng, capture| {
        let trace_per = ["session", "turn"][rng.usize(..2)];
        let content = ["preview", "full", "none"][rng.usize(..3)];
        let mut rig = capture.rig(&[("trace_per", trace_per), ("content", content)]);
        for Arrival { request, .. } in &capture.arrivals {
            if request.signal != Signal::Logs {
                rig.ingest(request);
                continue;
            }
            let mut logs = LogsData::decode(&*request.body).unwrap();
            for scope in logs.resource_logs.iter_mut().flat_map(|group| &mut group.scope_logs) {
                disturb(rng, &mut scope.log_records);
            }
            rig.ingest(&otlp::decode(Signal::Logs, logs.encode_to_vec()).unwrap());
            rig.wait(SECOND * [0, 0, 1, 1, 20, 700][rng.usize(..6)]);
        }
        rig.wait(HOUR).spans().assert_sound();
        assert_eq!(rig.pipeline.open_sessions(), 0);
    });
}

#[test]
fn records_shuffled_missing_or_repeated_give_sound_traces() {
    check_soundness(|rng, records| {
        let copies = |record| vec![record; [0, 1, 1, 1, 1, 2][rng.usize(..6)]];
        *records = records.drain(..).flat_map(copies).collect();
        rng.shuffle(records);
    });
}

#[test]
fn records_with_odd_fields_give_sound_traces() {
    use any_value::Value::*;
    let text = |text: &str| Some(StringValue(text.to_owned()));
    let odd = [
        None,
        Some(IntValue(-1)),
        Some(IntValue(i64::MAX)),
        Some(DoubleValue(f64::NAN)),
        Some(DoubleValue(1e300)),
        Some(BoolValue(true)),
        text(""),
        text("é#1"),
        text("18446744073709551615"),
        text("9999-12-31T00:00:00Z"),
        text("[{\"role\":null}]"),
    ];
    check_soundness(|rng, records| {
        let donors: Vec<_> = records.iter().flat_map(|record| record.attributes.clone()).collect();
        for record in records {
            if rng.u8(..12) == 0 {
                record.time_unix_nano = [0, 1, u64::MAX][rng.usize(..3)];
            }
            for pair in &mut record.attributes {
                let same_key: Vec<_> = donors.iter().filter(|donor| donor.key == pair.key).collect();
                match rng.u8(..30) {
                    0 => pair.value = Some(AnyValue { value: odd[rng.usize(..odd.len())].clone() }),
                    1 => pair.value.clone_from(&same_key[rng.usize(..same_key.len())].value),
                    _ => {}
                }
            }
        }
    });
}
