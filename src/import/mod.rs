//! Recorded telemetry as a stream of OTLP requests: an agent's own file of it, or OTLP JSON Lines.

pub mod chats;
pub mod example;
pub mod exported;
pub mod folder;
mod records;

use std::collections::VecDeque;
use std::io::{self, BufRead};

use serde_json::{Value, json};

use crate::agents::{self, SavedRecord};
use crate::otlp::{self, Request, Signal, mend_json};
use records::Records;

/// Requests are joined up to this size, which spares transactions.
const BATCH_BYTES: usize = 1 << 20;
/// Spans go ahead of their logs, by no more than a session can keep.
const SPAN_BATCH_BYTES: usize = 32 << 10;

pub enum Item {
    Request(Request),
    /// The record that starts on this line cannot be read, for this reason.
    Skipped(u64, String),
}

pub struct Recording {
    records: Records,
    logs: Option<Logs>,
    batches: [Request; 3],
    ready: VecDeque<Item>,
}

/// Saved log records that share a resource and a scope.
struct Logs {
    resource: Value,
    scope: Value,
    records: Vec<Value>,
    bytes: usize,
}

impl Recording {
    pub fn open(file: impl BufRead + 'static) -> io::Result<Self> {
        let batches = [Signal::Traces, Signal::Logs, Signal::Metrics]
            .map(|signal| Request { signal, body: Vec::new() });
        Ok(Self { records: Records::open(file)?, logs: None, batches, ready: VecDeque::new() })
    }

    pub fn next(&mut self) -> io::Result<Option<Item>> {
        while self.ready.is_empty() {
            let Some((line, record)) = self.records.next()? else {
                self.close_logs();
                self.flush();
                break;
            };
            if let Err(problem) = record.and_then(|record| self.take(&record)) {
                self.ready.push_back(Item::Skipped(line, problem));
            }
            let [spans, ..] = &self.batches;
            if spans.body.len() >= SPAN_BATCH_BYTES {
                self.close_logs();
                self.flush();
            } else if self.batches.iter().any(|batch| batch.body.len() >= BATCH_BYTES) {
                self.flush();
            }
        }
        Ok(self.ready.pop_front())
    }

    fn take(&mut self, json: &[u8]) -> Result<(), String> {
        if self.add(json)? {
            return Ok(());
        }
        let object = serde_json::from_slice(json).or_else(|_| serde_json::from_str(&mend_json(json)));
        let mut object: Value = object.map_err(|error| error.to_string())?;
        let saved = agents::ALL.iter().find_map(|agent| agent.read_saved(&mut object));
        match saved.ok_or("it is neither OTLP nor from telemetry.outfile")? {
            SavedRecord::Other(request) => self.add(request.to_string().as_bytes()).map(drop),
            SavedRecord::Log { resource, scope, record, adds_to_earlier } => {
                let room = if adds_to_earlier { 8 * BATCH_BYTES } else { BATCH_BYTES };
                let fits = self
                    .logs
                    .as_ref()
                    .is_none_or(|logs| logs.bytes < room && logs.resource == resource && logs.scope == scope);
                if !fits {
                    self.close_logs();
                }
                let logs = self.logs.get_or_insert(Logs { resource, scope, records: Vec::new(), bytes: 0 });
                logs.records.push(record);
                logs.bytes += json.len();
                Ok(())
            }
        }
    }

    /// Returns whether `json` is an OTLP request.
    fn add(&mut self, json: &[u8]) -> Result<bool, String> {
        let requests = otlp::from_json(json).map_err(|error| error.to_string())?;
        for batch in &mut self.batches {
            for new in requests.iter().filter(|new| new.signal == batch.signal) {
                batch.body.extend(&new.body);
            }
        }
        Ok(!requests.is_empty())
    }

    fn close_logs(&mut self) {
        let Some(logs) = self.logs.take() else { return };
        let scopes = json!([{"scope": logs.scope, "logRecords": logs.records}]);
        let request = json!({"resourceLogs": [{"resource": logs.resource, "scopeLogs": scopes}]});
        if let Err(problem) = self.add(request.to_string().as_bytes()) {
            self.ready.push_back(Item::Skipped(self.records.line(), problem));
        }
    }

    fn flush(&mut self) {
        for Request { signal, body } in self.batches.iter_mut().filter(|batch| !batch.body.is_empty()) {
            self.ready.push_back(Item::Request(Request { signal: *signal, body: std::mem::take(body) }));
        }
    }
}
