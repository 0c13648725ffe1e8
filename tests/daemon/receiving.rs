use std::io::{Read, Write};
use std::net::TcpStream;

use opentelemetry_proto::tonic::logs::v1::LogsData;
use prost::Message;
use rustix::process::Signal;
use serde_json::json;

use crate::rig::collector::Collector;
use crate::rig::{Home, code, gzip, text, until};
use crate::support::fixtures::{event, gemini_logs, other_logs, truth, turn};
use crate::support::truth::{RECORDED_SLACK_MS, assert_true};

const JSON: &str = "application/json";
const PROTOBUF: &str = "application/x-protobuf";
const GRPC: &str = "application/grpc";
const GRPC_LOGS: &str = "/opentelemetry.proto.collector.logs.v1.LogsService/Export";

fn protobuf(json: &str) -> Vec<u8> {
    serde_json::from_str::<LogsData>(json).unwrap().encode_to_vec()
}

fn frame(compressed: bool, message: &[u8]) -> Vec<u8> {
    [&[compressed.into()][..], &(message.len() as u32).to_be_bytes(), message].concat()
}

#[test]
fn recorded_runs_arrive_as_traces_and_a_stop_flushes_them() {
    let runs = [
        ("tools-0.72.0", Signal::TERM),
        ("grpc-0.72.0", Signal::TERM),
        ("tools-0.24.0", Signal::TERM),
        ("tools-0.72.0", Signal::INT),
    ];
    for (name, signal) in runs {
        let collector = Collector::start();
        let home = collector.home();
        let daemon = home.start();
        daemon.play(name);
        daemon.stop_by(signal);
        assert_true(&collector.received().spans(), &truth(name), RECORDED_SLACK_MS);
        let log = home.read("log");
        assert!(log.contains(&format!(r#""otlpEndpoint": "http://127.0.0.1:{}""#, home.port)));
        assert!(
            log.contains("turn 1 done")
                && log.contains("4 model calls, 4 tools")
                && !log.contains("Summarise"),
            "{log}"
        );
    }
}

#[test]
fn every_encoding_and_path_is_taken_and_answered_in_kind() {
    let collector = Collector::start();
    let home = collector.home();
    let (daemon, json) = (home.start(), other_logs(&["hello"]));
    let binary = protobuf(&json);
    let requests: [(_, _, &[u8]); 9] = [
        (daemon.post("/v1/logs", "application/json; charset=utf-8", &*json), JSON, b"{}"),
        (daemon.post("/", JSON, &*json), JSON, b"{}"),
        (daemon.post("/v1/logs/v1/metrics", JSON, &*json), JSON, b"{}"),
        (daemon.post("/v1/anything", JSON, &*json), JSON, b"{}"),
        (
            daemon.post("/v1/logs", JSON, gzip(json.as_bytes())).header("content-encoding", "gzip"),
            JSON,
            b"{}",
        ),
        (daemon.post("/otlp/v1/logs", PROTOBUF, &*binary), PROTOBUF, b""),
        (daemon.post("/v1/logs", PROTOBUF, gzip(&binary)).header("content-encoding", "gzip"), PROTOBUF, b""),
        (daemon.post(GRPC_LOGS, GRPC, frame(false, &binary)), GRPC, &[0; 5]),
        (
            daemon.post(GRPC_LOGS, GRPC, frame(true, &gzip(&binary))).header("grpc-encoding", "gzip"),
            GRPC,
            &[0; 5],
        ),
    ];
    for (request, content_type, body) in requests {
        let response = request.send().unwrap();
        assert_eq!(
            (response.status().as_u16(), response.headers()["content-type"].to_str().unwrap()),
            (200, content_type)
        );
        assert_eq!(response.bytes().unwrap(), body);
    }
    assert_eq!(
        [daemon.post_json("{}"), daemon.post_json(""), daemon.post("/v1/traces", PROTOBUF, "")].map(code),
        [200; 3]
    );
    assert_eq!(daemon.drain().json("/health"), json!({"status": "ok"}));
    assert_eq!(collector.received().bodies(), ["hello"; 9]);
}

#[test]
fn bad_requests_get_the_errors_of_the_spec() {
    let home = Home::new();
    let (daemon, bomb) = (home.start(), gzip(&vec![b' '; 1 << 20]).repeat(65));
    let nested = r#"{"arrayValue":{"values":["#.repeat(500) + &"]}}".repeat(500);
    for (request, status, saying) in [
        (daemon.post_json("{nope"), 400, "not OTLP/JSON"),
        (
            daemon.post_json(&format!(
                r#"{{"resourceLogs":[{{"scopeLogs":[{{"logRecords":[{{"body":{nested}}}]}}]}}]}}"#
            )),
            400,
            "levels of nesting",
        ),
        (daemon.post("/v1/logs", PROTOBUF, "\n\x7fshort"), 400, "not OTLP protobuf"),
        (daemon.post_json("{}").header("content-encoding", "gzip"), 400, "not valid gzip"),
        (daemon.post("/v1/logs", JSON, &*bomb).header("content-encoding", "gzip"), 413, "64 MiB"),
        (daemon.post_json("{}").header("content-encoding", "br"), 415, "gzip"),
        (daemon.post("/v1/logs", "text/plain", "{}"), 415, "Content-Type"),
        (daemon.post("/elsewhere", JSON, "{}"), 404, "/v1/logs"),
        (daemon.get("/v1/logs"), 405, "POST"),
        (daemon.post("/notify", JSON, "nope"), 400, "hook"),
    ] {
        let response = request.send().unwrap();
        assert_eq!(response.status(), status, "{saying}");
        assert!(response.text().unwrap().contains(saying), "{saying}");
    }
    for (path, body, status) in [
        (GRPC_LOGS, frame(false, b"\xff"), "3"),
        (GRPC_LOGS, frame(true, &bomb), "8"),
        ("/other/Method", vec![], "12"),
    ] {
        assert_eq!(daemon.post(path, GRPC, body).send().unwrap().headers()["grpc-status"], status);
    }
}

fn upload(home: &Home, announced: usize, sent: usize) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", home.port)).unwrap();
    write!(stream, "POST /v1/logs HTTP/1.1\r\nhost: localhost\r\ncontent-length: {announced}\r\n\r\n")
        .unwrap();
    stream.write_all(&vec![b' '; sent]).unwrap();
    stream
}

fn status_of(mut stream: TcpStream) -> String {
    let mut line = [0; 12];
    stream.read_exact(&mut line).unwrap();
    String::from_utf8_lossy(&line[9..]).into_owned()
}

#[test]
fn large_and_stalled_uploads_are_refused_and_their_room_is_given_back() {
    let home = Home::new();
    let daemon = home.start();
    assert_eq!(status_of(upload(&home, 65 << 20, 0)), "413");
    let stalled = [(); 2].map(|()| upload(&home, 64 << 20, (64 << 20) - 1));
    until("a refusal", || code(daemon.post_json("{}      ")) == 503);
    assert!(stalled.map(status_of).contains(&"408".to_owned()));
    assert_eq!(text(daemon.post_json("{}      ")), "{}");
}

/// Sends an empty request, and returns whether it was taken.
fn is_served(stream: &mut TcpStream) -> bool {
    let request = b"POST /v1/logs HTTP/1.1\r\nhost: localhost\r\ncontent-length: 2\r\n\r\n{}";
    stream.write_all(request).ok();
    let (mut answer, mut part) = (Vec::new(), [0; 1024]);
    while let Ok(length @ 1..) = stream.read(&mut part) {
        answer.extend(&part[..length]);
        if answer.ends_with(b"{}") {
            break;
        }
    }
    answer.starts_with(b"HTTP/1.1 200")
}

#[test]
fn at_the_limit_of_connections_the_longest_idle_one_makes_room() {
    let home = Home::new();
    let _daemon = home.start();
    let mut streams = Vec::new();
    for _ in 0..520 {
        let mut stream = TcpStream::connect(("127.0.0.1", home.port)).unwrap();
        assert!(is_served(&mut stream));
        streams.push(stream);
    }
    assert!(!is_served(&mut streams[0]));
    assert!(is_served(&mut streams[20]));
}

#[test]
fn many_senders_at_once_are_never_refused() {
    let home = Home::new().set("AGENTS", "codex");
    let daemon = home.start();
    let requests = crate::support::fixtures::capture("codex/subagents-0.177.3");
    std::thread::scope(|scope| {
        for _ in 0..16 {
            scope
                .spawn(|| requests.iter().for_each(|request| assert_eq!(code(daemon.request(request)), 200)));
        }
    });
}

#[test]
fn a_request_text_of_40_mb_is_traced_and_forwarded_whole() {
    let collector = Collector::start();
    let home = collector.home();
    let (daemon, mut records) = (home.start(), turn(0, json!({})));
    let history = format!(
        r#"[{{"role":"user","parts":[{{"text":"{}"}}]}},{{"role":"user","parts":[{{"text":"Go on"}}]}}]"#,
        "x".repeat(40 << 20)
    );
    records[1] = event(10, "api_request", json!({"request_text": history}));
    daemon.log(&gemini_logs(&records));
    daemon.drain();
    daemon.stop();
    assert_eq!(collector.received().spans().only("llm")["input.value"], "Go on");
    assert!(collector.received().logs()[1]["request_text"] == history);
}

#[test]
fn the_hook_command_ends_a_turn_and_never_fails() {
    let collector = Collector::start();
    let home = collector.home().set("TURN_IDLE_END_MS", 3_600_000);
    let hook = |args: &[&str], input: &str| {
        let ran = home.run_with_input(&[&["hook"], args].concat(), input.as_bytes());
        assert_eq!((ran.code, &*ran.out, &*ran.err), (Some(0), "{}\n", ""));
    };
    let input = json!({"hook_event_name": "AfterAgent", "session_id": "s", "cwd": "/code"}).to_string();
    hook(&[], &input);
    hook(&["--no-such-flag"], &input);
    hook(&["--port", "bad"], "not json");
    let hung = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    hook(&["--port", &hung.local_addr().unwrap().port().to_string()], &input);

    let daemon = home.start();
    daemon.log(&gemini_logs(&turn(0, json!({}))));
    hook(&[], &input);
    until("the turn", || !collector.received().spans().of("turn").is_empty());
    assert_eq!(collector.received().spans().only("turn")["turn.end_reason"], "hook");
}
