//! Recorded telemetry as a stream of OTLP requests: an agent's own file of it, or OTLP JSON Lines.

pub mod chats;
pub mod example;
pub mod exported;
pub mod folder;
mod records;

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, BufRead};

use crate::agents::{self, SavedRecord, SavedTelemetry};
use crate::otlp::{self, DecodeError, Request, Signal, batch};
use records::Records;

/// Requests are joined up to this size, which spares transactions.
const BATCH_BYTES: usize = 1 << 20;
/// Spans go ahead of their logs, by no more than a session can keep.
const SPANS_AHEAD: u64 = 64;

pub enum Item {
    Request(Request),
    /// The record that starts on this line cannot be read, for this reason.
    Skipped(u64, String),
}

pub struct Recording {
    records: Records,
    readers: Vec<Box<dyn SavedTelemetry>>,
    batches: Batches,
}

#[derive(Default)]
struct Batches {
    /// In the order in which they are handed on: spans, logs and metrics.
    requests: BTreeMap<Signal, Vec<u8>>,
    spans: u64,
    logs: Option<Logs>,
    ready: VecDeque<Item>,
}

/// Saved log records that share a resource and a scope.
struct Logs {
    resource: Vec<u8>,
    scope: Vec<u8>,
    records: Vec<u8>,
}

impl Recording {
    pub fn open(file: impl BufRead + 'static) -> io::Result<Self> {
        let readers = agents::ALL.iter().filter_map(|agent| agent.saved_telemetry()).collect();
        Ok(Self { records: Records::open(file)?, readers, batches: Batches::default() })
    }

    pub fn next(&mut self) -> io::Result<Option<Item>> {
        while self.batches.ready.is_empty() {
            let Some((line, record)) = self.records.next()? else {
                self.batches.close_logs();
                self.batches.flush();
                break;
            };
            if let Err(problem) = record.and_then(|json| self.take(&json)) {
                self.batches.ready.push_back(Item::Skipped(line, problem));
            }
            self.batches.flush_if_full();
        }
        Ok(self.batches.ready.pop_front())
    }

    fn take(&mut self, json: &[u8]) -> Result<(), String> {
        if !otlp::starts_like_request(json) {
            for reader in &mut self.readers {
                if let Some(saved) = reader.read(json).map_err(describe)? {
                    self.batches.add_saved(saved);
                    return Ok(());
                }
            }
        }
        let requests = otlp::from_json(json).map_err(describe)?;
        if requests.is_empty() {
            return Err("it is neither OTLP nor from telemetry.outfile".to_owned());
        }
        requests.into_iter().for_each(|request| self.batches.add(request));
        Ok(())
    }
}

fn describe(error: DecodeError) -> String {
    match error {
        DecodeError::Json { expected, at } => format!("expected {expected} at its byte {at}"),
        other => other.to_string(),
    }
}

impl Batches {
    fn add(&mut self, request: Request) {
        if request.signal == Signal::Traces {
            self.spans += batch::count(&request.body);
        }
        // What is not written takes no memory, and growing would copy.
        let batch =
            self.requests.entry(request.signal).or_insert_with(|| Vec::with_capacity(2 * BATCH_BYTES));
        batch.extend_from_slice(&request.body);
    }

    fn add_saved(&mut self, saved: SavedRecord) {
        match saved {
            SavedRecord::Other(request) => self.add(request),
            SavedRecord::Log { resource, scope, record, adds_to_earlier } => {
                let room = if adds_to_earlier { 8 * BATCH_BYTES } else { BATCH_BYTES };
                let fits = self.logs.as_ref().is_none_or(|logs| {
                    logs.records.len() < room && logs.resource == resource && logs.scope == scope
                });
                if !fits {
                    self.close_logs();
                }
                let logs = self.logs.get_or_insert(Logs { resource, scope, records: Vec::new() });
                batch::put_record(&record, &mut logs.records);
            }
        }
    }

    fn close_logs(&mut self) {
        if let Some(Logs { resource, scope, records }) = self.logs.take() {
            self.add(Request {
                signal: Signal::Logs,
                body: batch::of_scopes(&resource, &[(scope, records)]),
            });
        }
    }

    fn flush_if_full(&mut self) {
        if self.spans >= SPANS_AHEAD {
            self.close_logs();
            self.flush();
        } else if self.requests.values().any(|body| body.len() >= BATCH_BYTES) {
            self.flush();
        }
    }

    fn flush(&mut self) {
        self.spans = 0;
        for (signal, body) in std::mem::take(&mut self.requests) {
            if !body.is_empty() {
                self.ready.push_back(Item::Request(Request { signal, body }));
            }
        }
    }
}
