//! A file that is imported again, longer or shorter, leaves the history of the longest.

use std::io::Cursor;

use opentelemetry_proto::tonic::trace::v1::Span;
use prost::Message;
use serde_json::{Value, json};

use super::{Feed, Rig};
use crate::import::{Item, Recording};
use crate::otlp::batch;
use crate::store::queries::{Calls, Filter, Reader, UsageRow};
use crate::support::fixtures;

/// For each file. `SEEDS` sets another number, and a large one tries every cut.
const CUTS: usize = 4;
const SEARCHES: [&str; 4] = ["notes", "summary", "read_file", "the"];

impl Rig {
    fn import(&mut self, records: &[String]) -> &mut Self {
        let file = Cursor::new(records.concat());
        let mut recording = Recording::open(file).unwrap();
        while let Some(item) = recording.next().unwrap() {
            let Item::Request(request) = item else { panic!("a record was skipped") };
            self.pipeline.ingest(&[request], Feed::Import(1), self.now).unwrap();
        }
        self.pipeline.finish_import(1, self.now).unwrap();
        self
    }

    /// The sessions with their spans, the sums and some searches, a line for each row.
    fn history(&self) -> Vec<String> {
        let reader = Reader::open(self.folder.path()).unwrap().unwrap();
        let mut rows = Vec::new();
        for session in reader.sessions(&Filter::default(), 100, 0).unwrap() {
            let mut spans = Vec::new();
            reader.chunks(&session, |chunk| spans.extend(spans_as_text(chunk))).unwrap();
            spans.sort();
            rows.push(json!(session));
            rows.extend(spans.into_iter().map(Value::from));
        }
        for calls in [Calls::ToModels, Calls::ToTools] {
            let add = |row: &UsageRow<'_>| {
                let mut sums = json!(row.sums);
                sums["group"] = json!([row.name, row.day, row.hour, row.auth, row.errors]);
                sums["seconds"] = json!(row.seconds);
                rows.push(sums);
            };
            reader.usage(calls, &Filter::default(), add).unwrap();
        }
        for text in SEARCHES {
            let filter = Filter { text: Some(text.to_owned()), ..Filter::default() };
            rows.push(json!([text, reader.sessions(&filter, 100, 0).unwrap().len()]));
        }
        rows.into_iter().map(rounded).collect()
    }
}

fn spans_as_text(request: &[u8]) -> Vec<String> {
    let spans = batch::groups(request).flat_map(batch::Group::records);
    spans.map(|span| format!("{:?}", Span::decode(span).unwrap())).collect()
}

/// The order of adding changes the last bits of a sum.
fn rounded(mut row: Value) -> String {
    for key in ["cost_usd", "seconds"] {
        if let Some(sum) = row.get(key).and_then(Value::as_f64) {
            row[key] = json!((sum * 1e10).round());
        }
    }
    row.to_string()
}

fn assert_same(found: &[String], wanted: &[String], case: &str) {
    let extra: Vec<&String> = found.iter().filter(|row| !wanted.contains(row)).collect();
    let missing: Vec<&String> = wanted.iter().filter(|row| !found.contains(row)).collect();
    assert!(found == wanted, "{case}\nextra: {extra:#?}\nmissing: {missing:#?}");
}

fn outfile_records(name: &str) -> Vec<String> {
    fixtures::text(&format!("{name}.telemetry.log")).split_inclusive("\n}\n").map(str::to_owned).collect()
}

fn json_lines(name: &str) -> Vec<String> {
    let requests = fixtures::capture(name).into_iter().filter(|request| request.grpc_frame().is_none());
    requests.map(|request| format!("{}\n", request.body)).collect()
}

fn check_cuts(name: &str, records: &[String]) {
    let whole = Rig::new(&[]).import(records).history();
    let mut cuts: Vec<usize> = (1..records.len()).collect();
    fastrand::Rng::with_seed(records.len() as u64).shuffle(&mut cuts);
    cuts.truncate(std::env::var("SEEDS").map_or(CUTS, |seeds| seeds.parse().unwrap()));
    for cut in cuts {
        let mut rig = Rig::new(&[]);
        rig.import(&records[..cut]).import(records);
        assert_same(&rig.history(), &whole, &format!("{name}, grown from {cut} records"));

        let bytes = rig.pipeline.store.history_bytes();
        rig.import(&records[..cut]);
        assert_same(&rig.history(), &whole, &format!("{name}, cut back to {cut} records"));
        rig.import(records);
        assert_eq!(rig.pipeline.store.history_bytes(), bytes, "{name}, {cut}");
        assert_eq!(rig.restart().pipeline.store.history_bytes(), bytes, "{name}, {cut}");
    }
}

#[test]
fn an_outfile_that_has_grown_gives_the_history_of_the_whole() {
    for name in fixtures::names(".telemetry.log.gz") {
        let records = outfile_records(&name);
        assert!(records.len() > CUTS);
        check_cuts(&name, &records);
    }
}

#[test]
fn json_lines_that_have_grown_give_the_history_of_the_whole() {
    for name in ["chat", "hooks", "killed", "relay", "resume", "retry", "routed", "subagents", "tools"] {
        let name = format!("{name}-0.72.0");
        check_cuts(&name, &json_lines(&name));
    }
}

#[test]
fn the_files_of_a_resumed_session_add_up_in_either_order() {
    let lines = json_lines("resume-0.72.0");
    let second_start = lines.iter().rposition(|line| line.contains("\"gemini_cli.config\"")).unwrap();
    let (first, second) = lines.split_at(second_start);
    let whole = Rig::new(&[]).import(&lines).history();
    for [one, other] in [[first, second], [second, first]] {
        let mut rig = Rig::new(&[]);
        assert_ne!(rig.import(one).history()[0], whole[0]);
        assert_eq!(rig.import(other).history()[0], whole[0]);
        assert_same(&rig.import(&lines).history(), &whole, "both files at once");
    }
}

#[test]
fn an_import_takes_nothing_from_what_was_recorded_live() {
    let lines = json_lines("tools-0.72.0");
    let mut rig = Rig::new(&[]);
    let live = rig.play("tools-0.72.0").history();
    for cut in 1..=lines.len() {
        assert_same(&rig.import(&lines[..cut]).history(), &live, &format!("{cut} records"));
    }
}
