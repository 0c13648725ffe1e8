//! Requests recorded from the real CLIs, and made-up ones in Gemini's shape.
//!
//! A fixture is named by its path in `tests/fixtures`, such as `codex/tools-0.177.3`. Gemini's need no folder.

use std::io::Read;
use std::path::{Path, PathBuf};

use base64::Engine;
use serde::Deserialize;
use serde_json::{Value, json};

pub const START_MS: u64 = 1_797_800_000_000;
pub const GEMINI: &str = "gemini-cli";

#[derive(Clone, Deserialize)]
pub struct Recorded {
    pub at_ms: u64,
    protocol: String,
    pub path: String,
    /// Empty unless the request is JSON.
    #[serde(default)]
    pub body: String,
    body_base64: Option<String>,
}

impl Recorded {
    fn binary_body(&self) -> Option<Vec<u8>> {
        Some(base64::engine::general_purpose::STANDARD.decode(self.body_base64.as_ref()?).unwrap())
    }

    pub fn grpc_frame(&self) -> Option<Vec<u8>> {
        self.binary_body().filter(|_| self.protocol == "grpc")
    }

    /// The message of a request that is not JSON, without gRPC's framing and compression.
    pub fn protobuf(&self) -> Option<Vec<u8>> {
        let Some(frame) = self.grpc_frame() else { return self.binary_body() };
        let is_compressed = frame[0] == 1;
        let message = &frame[5..];
        Some(if is_compressed { gunzip(message) } else { message.to_vec() })
    }
}

fn root() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")
}

pub fn path(file: &str) -> PathBuf {
    let found = [root().join(GEMINI).join(file), root().join(file)].into_iter().find(|path| path.exists());
    found.unwrap_or_else(|| panic!("there is no fixture {file}"))
}

/// The agent that a capture was recorded from.
pub fn agent_of(name: &str) -> &str {
    name.split_once('/').map_or(GEMINI, |(folder, _)| folder)
}

pub fn gunzip(bytes: &[u8]) -> Vec<u8> {
    let mut plain = Vec::new();
    flate2::read::GzDecoder::new(bytes).read_to_end(&mut plain).unwrap();
    plain
}

pub fn text(file: &str) -> String {
    String::from_utf8(gunzip(&std::fs::read(path(&format!("{file}.gz"))).unwrap())).unwrap()
}

/// A file of `tests/fixtures/cases`.
pub fn case(file: &str) -> String {
    std::fs::read_to_string(path(&format!("cases/{file}"))).unwrap()
}

fn files_in(folder: &Path) -> impl Iterator<Item = String> + use<> {
    std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap())
}

/// The names of the fixtures, of all agents, whose file name ends so.
pub fn names(ending: &str) -> Vec<String> {
    let mut files = Vec::new();
    for entry in files_in(&root()) {
        let path = root().join(&entry);
        if !path.is_dir() {
            files.push(entry);
        } else if entry == GEMINI {
            files.extend(files_in(&path));
        } else {
            files.extend(files_in(&path).map(|file| format!("{entry}/{file}")));
        }
    }
    let mut names: Vec<_> =
        files.iter().filter_map(|file| file.strip_suffix(ending)).map(str::to_owned).collect();
    names.sort();
    assert!(!names.is_empty(), "no fixture ends in {ending}");
    names
}

pub fn capture(name: &str) -> Vec<Recorded> {
    text(&format!("{name}.requests.jsonl")).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn truth(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(path(&format!("{name}.truth.json"))).unwrap()).unwrap()
}

pub fn key_values(attributes: &Value) -> Value {
    let typed = |value: &Value| match value {
        Value::Bool(_) => json!({"boolValue": value}),
        Value::Number(_) => json!({"intValue": value}),
        Value::String(_) => json!({"stringValue": value}),
        _ => json!({"stringValue": value.to_string()}),
    };
    attributes
        .as_object()
        .unwrap()
        .iter()
        .map(|(key, value)| json!({"key": key, "value": typed(value)}))
        .collect()
}

/// A log record of session `s`, unless `attributes` say otherwise, at `ms` after [`START_MS`].
pub fn event(ms: u64, name: &str, attributes: Value) -> Value {
    let mut all = json!({
        "session.id": "s", "event.name": format!("gemini_cli.{name}"), "interactive": true,
        "prompt_id": "s########0", "model": "gemini-2.5-pro", "role": "main",
    });
    all.as_object_mut().unwrap().extend(attributes.as_object().unwrap().clone());
    json!({"timeUnixNano": ((START_MS + ms) * 1_000_000).to_string(), "attributes": key_values(&all)})
}

/// The response to a request 100 ms earlier.
pub fn response(ms: u64, part: Value, mut attributes: Value) -> Value {
    attributes["response_text"] = json!([{"candidates": [{"content": {"parts": [part]}}]}]);
    attributes["duration_ms"] = json!(100);
    attributes.as_object_mut().unwrap().entry("input_token_count").or_insert(json!(1000));
    event(ms, "api_response", attributes)
}

/// A prompt and its answer.
pub fn turn(ms: u64, attributes: Value) -> Vec<Value> {
    let answer = response(ms + 110, json!({"text": "Done."}), attributes.clone());
    vec![event(ms, "user_prompt", attributes.clone()), event(ms + 10, "api_request", attributes), answer]
}

pub fn logs_from(resource: &Value, records: &[Value]) -> String {
    let resource = json!({"attributes": key_values(resource)});
    json!({"resourceLogs": [{"resource": resource, "scopeLogs": [{"logRecords": records}]}]}).to_string()
}

pub fn gemini_logs(records: &[Value]) -> String {
    logs_from(&json!({"service.name": "gemini-cli"}), records)
}

/// A request from another program, with one record for each text.
pub fn other_logs(texts: &[&str]) -> String {
    let records: Vec<_> = texts.iter().map(|text| json!({"body": {"stringValue": text}})).collect();
    logs_from(&json!({"service.name": "other"}), &records)
}
