//! What holds however Gemini's native spans arrive.

use std::sync::LazyLock;

use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, TracesData};
use prost::Message;

use super::*;
use crate::support::fixtures::{names, truth};
use crate::support::list;
use crate::support::received::{Span, map};
use crate::support::truth::{RECORDED_SLACK_MS, assert_true};

/// The longest that the CLI's exporter keeps a span.
const EXPORT_DELAY_MS: u64 = 5000;

/// A capture, with its native spans taken out.
struct Run {
    name: String,
    others: Vec<Arrival>,
    /// A request for each span, at the time of its end.
    spans: Vec<Arrival>,
    /// The result of the capture as it was recorded.
    recorded: Spans,
}

impl Run {
    fn load(name: &str) -> Self {
        let (traces, others): (Vec<_>, _) = arrivals(&capture(name))
            .into_iter()
            .partition(|arrival| arrival.request.signal == Signal::Traces);
        let mut spans: Vec<_> = traces.iter().flat_map(|arrival| one_by_one(&arrival.request)).collect();
        spans.sort_by_key(|span| span.at_ms);
        Self { name: name.to_owned(), others, spans, recorded: Rig::new(&[]).play(name).spans() }
    }

    fn with(&self, spans: Vec<Arrival>) -> Vec<Arrival> {
        let mut all = [spans, self.others.clone()].concat();
        all.sort_by_key(|arrival| arrival.at_ms);
        all
    }

    /// In the order of their ends, as an exporter sends them.
    fn spans_delayed(&self, rng: &mut Rng) -> Vec<Arrival> {
        let mut spans = self.spans.clone();
        let mut previous_ms = 0;
        for span in &mut spans {
            span.at_ms = previous_ms.max(span.at_ms + rng.u64(..=EXPORT_DELAY_MS));
            previous_ms = span.at_ms;
        }
        spans
    }
}

fn one_by_one(request: &Request) -> Vec<Arrival> {
    let mut arrivals = Vec::new();
    for group in TracesData::decode(&*request.body).unwrap().resource_spans {
        for scope in &group.scope_spans {
            for span in &scope.spans {
                let scope_spans = vec![ScopeSpans {
                    scope: scope.scope.clone(),
                    spans: vec![span.clone()],
                    ..Default::default()
                }];
                let resource_spans = vec![ResourceSpans {
                    resource: group.resource.clone(),
                    scope_spans,
                    ..Default::default()
                }];
                let request = otlp::decode(Signal::Traces, TracesData { resource_spans }.encode_to_vec());
                arrivals
                    .push(Arrival { at_ms: span.end_time_unix_nano / 1_000_000, request: request.unwrap() });
            }
        }
    }
    arrivals
}

/// Every capture of Gemini that has native spans, but for the one that is slow to replay.
fn runs() -> &'static [Run] {
    static RUNS: LazyLock<Vec<Run>> = LazyLock::new(|| {
        let mut names = names(".requests.jsonl.gz");
        names.retain(|name| fixtures::agent_of(name) == fixtures::GEMINI && name != "long-0.72.0");
        names.iter().map(|name| Run::load(name)).filter(|run| !run.spans.is_empty()).collect()
    });
    &RUNS
}

/// Runs `SEEDS` captures, or each one once.
fn check(property: impl Fn(&mut Rng, &Run)) {
    let cases = (0..seed_count(runs().len() as u64)).zip(runs().iter().cycle());
    assert_each(
        cases.map(|(seed, run)| (format!("{} with seed {seed}", run.name), (seed, run))),
        |(seed, run)| {
            property(&mut Rng::with_seed(seed), run);
        },
    );
}

fn check_each_run(property: impl Fn(&Run)) {
    assert_each(runs().iter().map(|run| (run.name.clone(), run)), property);
}

fn spans_from(arrivals: &[Arrival]) -> Spans {
    let mut rig = Rig::new(&[]);
    let spans = rig.receive(arrivals).spans();
    assert_eq!(rig.pipeline.open_sessions(), 0);
    spans
}

/// The calls with their tokens, and the tools, whatever their times and places.
fn work(spans: &Spans) -> Vec<(&str, i64)> {
    let calls_and_tools = spans.0.iter().filter(|span| matches!(span.kind(), "llm" | "tool"));
    let mut work: Vec<_> =
        calls_and_tools.map(|span| (&*span.raw.name, span.count("llm.token_count.total"))).collect();
    work.sort();
    work
}

fn assert_sound_with_the_same_work(spans: &Spans, run: &Run) {
    spans.assert_sound();
    assert_eq!(work(spans), work(&run.recorded));
}

fn assert_same(spans: &Spans, expected: &Spans) {
    for (span, expected) in spans.0.iter().zip(&expected.0) {
        assert_eq!((&span.raw.name, span.times()), (&expected.raw.name, expected.times()));
        for (key, value) in expected.attributes.as_object().unwrap() {
            assert_eq!(&span[key], value, "{key} of {}", span.raw.name);
        }
        assert_eq!(span, expected);
    }
    assert_eq!(spans.0.len(), expected.0.len());
}

/// A restart starts the timers again, so the next prompt may come before the one that would have fired.
fn without_end_reasons(mut spans: Spans) -> Spans {
    for span in &mut spans.0 {
        span.raw.attributes.retain(|pair| pair.key != "turn.end_reason");
        span.attributes = map(&span.raw.attributes);
    }
    spans
}

#[test]
fn late_early_repeated_or_missing_they_change_no_call_token_or_tool() {
    check(|rng, run| {
        let mut spans = Vec::new();
        for span in &run.spans {
            let copies = [0, 1, 1, 1, 2][rng.usize(..5)];
            for _ in 0..copies {
                let shift_ms = [-20_000, -1000, 0, 0, 1000, 5000, 20_000, 700_000][rng.usize(..8)];
                spans.push(Arrival { at_ms: span.at_ms.saturating_add_signed(shift_ms), ..span.clone() });
            }
        }
        assert_sound_with_the_same_work(&spans_from(&run.with(spans)), run);
    });
}

#[test]
fn all_missing_they_change_no_call_token_or_tool() {
    check_each_run(|run| assert_sound_with_the_same_work(&spans_from(&run.others), run));
}

#[test]
fn repeated_they_change_no_span() {
    check(|rng, run| {
        let once = run.spans_delayed(rng);
        let mut twice = once.clone();
        for span in &once {
            let delay_ms = [0, 1000, 5000, 20_000, 700_000][rng.usize(..5)];
            twice.push(Arrival { at_ms: span.at_ms + delay_ms, ..span.clone() });
        }
        assert_same(&spans_from(&run.with(twice)), &spans_from(&run.with(once)));
    });
}

#[test]
fn ahead_of_their_logs_they_give_the_true_trace() {
    check_each_run(|run| {
        assert_true(&spans_from(&run.with(run.spans.clone())), &truth(&run.name), RECORDED_SLACK_MS);
    });
}

#[test]
fn up_to_five_seconds_late_they_give_the_true_trace() {
    check(|rng, run| {
        assert_true(&spans_from(&run.with(run.spans_delayed(rng))), &truth(&run.name), RECORDED_SLACK_MS);
    });
}

#[test]
fn a_restart_between_any_two_requests_changes_no_span() {
    // Longer than any pause in a turn. A restart in one would decide whether the turn is sent and continued.
    let settings = [("turn_idle_end_ms", "120000")];
    check(|rng, run| {
        let arrivals = run.with(run.spans_delayed(rng));
        let mut rig = Rig::new(&settings);
        let mut clock_ms = arrivals[0].at_ms;
        for arrival in &arrivals {
            let restart_ms = rng.u64(clock_ms..=arrival.at_ms);
            rig.wait(Duration::from_millis(restart_ms - clock_ms));
            // A restart is slow, so other seeds try the other places.
            if rng.u8(..3) == 0 {
                rig = rig.restart();
            }
            rig.wait(Duration::from_millis(arrival.at_ms - restart_ms)).ingest(&arrival.request);
            clock_ms = arrival.at_ms;
        }
        let restarted = rig.restart().wait(HOUR).spans();
        let undisturbed = Rig::new(&settings).receive(&arrivals).spans();
        assert_same(&without_end_reasons(restarted), &without_end_reasons(undisturbed));
    });
}

#[test]
fn without_them_the_logs_still_separate_queued_tools() {
    let spans = spans_from(&Run::load("batch-0.72.0").others);
    let truth = truth("batch-0.72.0");
    // The first two tools run side by side, and the other three one after another.
    let queued: Vec<&Span> = spans.of("tool").split_off(2);
    assert_eq!(queued.len(), 3);
    for (span, tool) in queued.iter().zip(&list(&truth["tools"])[2..]) {
        for (time_ms, key) in [(span.start_ms(), "start_ms"), (span.end_ms(), "end_ms")] {
            let off_ms = time_ms - tool[key].as_i64().unwrap();
            assert!(off_ms.abs() <= RECORDED_SLACK_MS, "{key} is {off_ms} ms off: {tool}");
        }
    }
    assert!(queued[2].count("tool.wait_ms") >= 3000);
}
