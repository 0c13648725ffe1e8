//! The table-driven codec against the generated OTLP types.

use opentelemetry_proto::tonic::logs::v1::LogsData;
use opentelemetry_proto::tonic::metrics::v1::MetricsData;
use opentelemetry_proto::tonic::trace::v1::TracesData;
use prost::Message;
use serde_json::{Value, json};

use super::schema::{self, Kind};
use super::*;
use crate::support::fixtures::capture;

fn protobuf(json: &str) -> Request {
    from_json(json.as_bytes()).unwrap().remove(0)
}

/// As the generated types read it and write it again.
fn generated(Request { signal, body }: &Request) -> Vec<u8> {
    match signal {
        Signal::Traces => TracesData::decode(&**body).map(|data| data.encode_to_vec()),
        Signal::Logs => LogsData::decode(&**body).map(|data| data.encode_to_vec()),
        Signal::Metrics => MetricsData::decode(&**body).map(|data| data.encode_to_vec()),
    }
    .unwrap()
}

fn generated_from_json(signal: Signal, json: &[u8]) -> Vec<u8> {
    match signal {
        Signal::Traces => serde_json::from_slice::<TracesData>(json).map(|data| data.encode_to_vec()),
        Signal::Logs => serde_json::from_slice::<LogsData>(json).map(|data| data.encode_to_vec()),
        Signal::Metrics => serde_json::from_slice::<MetricsData>(json).map(|data| data.encode_to_vec()),
    }
    .unwrap()
}

/// A message with every field set, and of the fields that exclude each other, the `choice`th.
fn sample(message: &schema::Message, choice: usize, depth: usize) -> Value {
    let is_alternative = |name: &str| {
        let of_metric = message.is(&schema::METRIC)
            && ["gauge", "sum", "histogram", "exponentialHistogram", "summary"].contains(&name);
        of_metric || message.is(&schema::ANY_VALUE) || name == "asInt" || name == "asDouble"
    };
    let alternatives: Vec<_> =
        message.0.iter().map(|field| field.name).filter(|name| is_alternative(name)).collect();
    let value = |field: &schema::Field| match field.kind {
        Kind::Name | Kind::Text => json!(field.name),
        Kind::Binary => json!("AAEC"),
        Kind::Id(length) => json!("ab".repeat(length)),
        Kind::Bool => json!(true),
        Kind::Int64 | Kind::Sfixed64 => json!("-7"),
        Kind::Uint64 | Kind::Fixed64 => json!((field.tag << 40).to_string()),
        Kind::Uint32 | Kind::Fixed32 => json!(field.tag),
        Kind::Sint32 => json!(-3),
        Kind::Double => json!(field.tag as f64 + 0.5),
        Kind::Enum(_) => json!(2),
        Kind::Nested(inner) => sample(inner, if depth > 9 { 0 } else { choice }, depth + 1),
    };
    let fields = message.0.iter().filter(|field| {
        !is_alternative(field.name) || field.name == alternatives[choice % alternatives.len()]
    });
    fields
        .map(|field| (field.name, if field.repeated { json!([value(field)]) } else { value(field) }))
        .collect()
}

fn samples() -> impl Iterator<Item = (Signal, Value)> {
    Signal::ALL
        .into_iter()
        .flat_map(|signal| (0..10).map(move |choice| (signal, sample(schema::request(signal), choice, 0))))
}

#[test]
fn every_field_has_the_tag_and_type_of_the_generated_code() {
    for (signal, json) in samples() {
        let request = protobuf(&json.to_string());
        let again = serde_json::from_slice::<Value>(&to_json(signal, &generated(&request)).unwrap()).unwrap();
        assert_eq!(again, json);
        // The generated JSON reader drops these without a word.
        assert!(
            signal == Signal::Metrics
                || json.to_string().contains("stringValueStrindex")
                || generated(&request) == generated_from_json(signal, json.to_string().as_bytes())
        );
    }
}

#[test]
fn recorded_requests_decode_as_with_the_generated_code() {
    for recorded in capture("chat-0.72.0").iter().chain(&capture("tools-0.7.0")) {
        let request = protobuf(&recorded.body);
        assert!(generated(&request) == generated_from_json(request.signal, recorded.body.as_bytes()));
    }
}

#[test]
fn every_spelling_is_read_and_an_odd_field_costs_only_itself() {
    let log = |record: &str| {
        format!(
            r#"{{"resourceLogs":[{{"scopeLogs":[{{"logRecords":[{record},{{"eventName":"next"}}]}}]}}]}}"#
        )
    };
    let point = |point: &str| {
        format!(
            r#"{{"resourceMetrics":[{{"scopeMetrics":[{{"metrics":[{{"gauge":{{"dataPoints":[{point}]}}}}]}}]}}]}}"#
        )
    };
    type Wrap<'a> = &'a dyn Fn(&str) -> String;
    let cases: [(Wrap, _, _); 16] = [
        (&point, r#"{"asDouble":NaN}"#, r#"{"asDouble":"NaN"}"#),
        (&log, r#"{"body":{"arrayValue":{}}}"#, r#"{"body":{"arrayValue":{}}}"#),
        (&log, r#"{"body":{"kvlistValue":{"values":null}}}"#, r#"{"body":{"kvlistValue":{}}}"#),
        (&log, r#"{"attributes":null,"severityText":null,"novel":[{"a":1}]}"#, "{}"),
        (&log, r#"{"body":{"doubleValue":"NaN"}}"#, r#"{"body":{"doubleValue":"NaN"}}"#),
        (&log, r#"{"body":{"doubleValue":"-1.5e2"}}"#, r#"{"body":{"doubleValue":-150.0}}"#),
        (&log, r#"{"body":{"intValue":9007199254740993}}"#, r#"{"body":{"intValue":"9007199254740993"}}"#),
        (&log, r#"{"body":{"bytesValue":"-_8"}}"#, r#"{"body":{"bytesValue":"+/8="}}"#),
        (
            &log,
            r#"{"body":{"stringValue":"\ud83d \ud83d\ude00 \\ud83d \ude00"}}"#,
            r#"{"body":{"stringValue":"� 😀 \\ud83d �"}}"#,
        ),
        (&log, r#"{"flags":"1","timeUnixNano":1e3}"#, r#"{"flags":1,"timeUnixNano":"1000"}"#),
        (&log, r#"{"severityNumber":"SEVERITY_NUMBER_WARN"}"#, r#"{"severityNumber":13}"#),
        (&log, r#"{"spanId":"00000000000000AB","traceId":"short"}"#, r#"{"spanId":"00000000000000ab"}"#),
        (
            &log,
            r#"{"timeUnixNano":{"a":1},"body":[1],"flags":-1,"eventName":"kept"}"#,
            r#"{"eventName":"kept"}"#,
        ),
        (&point, r#"{"asDouble":"Infinity"}"#, r#"{"asDouble":"Infinity"}"#),
        (&point, r#"{"asDouble":"1.5","flags":"1"}"#, r#"{"asDouble":1.5,"flags":1}"#),
        (&point, r#"{"asInt":-4,"exemplars":null}"#, r#"{"asInt":"-4"}"#),
    ];
    for (wrap, given, meant) in cases {
        let request = protobuf(&wrap(given));
        let read: Value =
            serde_json::from_slice(&to_json(request.signal, &generated(&request)).unwrap()).unwrap();
        assert_eq!(read, serde_json::from_str::<Value>(&wrap(meant)).unwrap(), "{given}");
    }
}

/// Whatever is accepted must be something that a strict collector takes too.
#[test]
fn mutated_requests_are_refused_or_forwardable() {
    let pieces: [&[u8]; 12] = [
        b"null",
        b"[]",
        b"{}",
        b"\"\"",
        b"-1",
        b"1e999",
        b"\\ud83d",
        b"\\",
        b"\xff",
        b"\x80\x80",
        b"\x0a\x00",
        b"true",
    ];
    let (samples, mut accepted): (Vec<_>, u64) = (samples().collect(), 0);
    for seed in 0..std::env::var("SEEDS").map_or(200, |seeds| seeds.parse().unwrap()) * 50 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let ((signal, json), is_json) = (&samples[rng.usize(..samples.len())], rng.bool());
        let mut bytes =
            if is_json { json.to_string().into_bytes() } else { protobuf(&json.to_string()).body };
        for _ in 0..rng.usize(1..4) {
            let (at, piece) = (rng.usize(..bytes.len()), pieces[rng.usize(..pieces.len())]);
            let value = bytes[at..].iter().position(|byte| *byte == b':').map(|colon| at + colon + 1);
            let mut values =
                serde_json::Deserializer::from_slice(&bytes[value.unwrap_or(0)..]).into_iter::<Value>();
            match (value.zip(values.next().map(|_| values.byte_offset())), rng.u8(..3)) {
                (Some((start, length)), 0) if is_json => {
                    drop(bytes.splice(start..start + length, piece.iter().copied()))
                }
                (_, 1) if is_json => drop(bytes.splice(at..at, piece.iter().copied())),
                _ => bytes[at] = rng.u8(..),
            }
        }
        let requests =
            if is_json { from_json(&bytes) } else { decode(*signal, bytes).map(|request| vec![request]) };
        for request in requests.into_iter().flatten() {
            eprintln!("seed {seed}");
            generated(&request);
            to_json(request.signal, &request.body).unwrap();
            let halves =
                batch::split(&request.body).map(|halves| halves.iter().map(|half| batch::count(half)).sum());
            assert!(halves.is_none_or(|records: u64| records == batch::count(&request.body)));
            accepted += 1;
        }
    }
    assert!(accepted > 1000);
}

#[test]
fn strings_and_syntax_are_read_as_serde_json_reads_them() {
    let pieces = [
        "a",
        "plain text, ",
        "é😀",
        r"\n",
        r"\\",
        r#"\""#,
        r"\/",
        r"\b\f\r\t",
        r"\u00e9",
        r"\ud83d",
        r"\uDE00",
        r"\u12",
        r"\x",
        r"\",
        "\"",
        r#"","other":""#,
        r#"","more":[1,-2.5e3,{"a":null},true],"b":""#,
        r#"":""#,
    ];
    let mut valid = 0;
    for seed in 0..20_000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let text: String = (0..rng.usize(..8)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
        let json = format!(r#"{{"resourceLogs":[{{"schemaUrl":"{text}"}}]}}"#);
        let ours = from_json(json.as_bytes()).map(|requests| LogsData::decode(&*requests[0].body).unwrap());
        match (ours, serde_json::from_str::<Value>(&mend_json(json.as_bytes()))) {
            (Ok(ours), Ok(theirs)) => {
                assert_eq!(
                    ours.resource_logs[0].schema_url, theirs["resourceLogs"][0]["schemaUrl"],
                    "{json}"
                );
                valid += 1;
            }
            // The escapes of a string that is skipped are not looked into.
            (Ok(_), Err(_)) => assert!(text.contains("\":"), "{json}"),
            (Err(_), theirs) => assert!(theirs.is_err(), "{json}"),
        }
    }
    assert!(valid > 5000);
}

#[test]
fn a_list_that_grows_shrinks_or_is_cut_off_is_read_as_if_it_were_new() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut lists = vec![Vec::new(); 6];
    for _ in 0..300 {
        let list: &mut Vec<serde_json::Value> = &mut lists[rng.usize(..6)];
        match rng.u8(..8) {
            0 => list.truncate(list.len() / 2),
            1 => {}
            _ => list.push(serde_json::json!({"text": "é\"}]\n\u{1}\\".repeat(rng.usize(..200))})),
        }
        let mut text = serde_json::to_string(list).unwrap();
        text.truncate(text.len() - [0, 0, 0, 1][rng.usize(..4)]);
        let json = serde_json::to_vec(&text).unwrap();
        let read = super::json_text::read(&json, |json| json.string().map(|text| text.into_owned()));
        assert!(read.unwrap() == text.as_bytes());
    }
}
