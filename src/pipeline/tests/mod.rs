//! Requests in and the outbox out, in virtual time.

mod agents;
mod caps;
mod clock;
mod context;
mod contract;
mod conversation;
mod cost;
mod privacy;
mod properties;
mod reimport;
mod timers;
mod toy;

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Feed, Now, Pipeline, Rules};
use crate::config::{Config, Env};
use crate::otlp::{self, Request, Signal};
use crate::store::Store;
use crate::support::fixtures::{self, Recorded, START_MS, gemini_logs};
use crate::support::received::{Received, Spans};
use crate::time::UnixTime;

const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);

struct Rig {
    pipeline: Pipeline,
    now: Now,
    received: Received,
    folder: TempDir,
}

fn decoded(request: &Recorded) -> Vec<Request> {
    let Some(message) = request.protobuf() else {
        return otlp::from_json(request.body.as_bytes()).unwrap();
    };
    let signal = Signal::ALL
        .into_iter()
        .find(|signal| request.path == signal.grpc_path() || request.path.ends_with(signal.name()));
    vec![otlp::decode(signal.unwrap(), message).unwrap()]
}

/// A request and its time, on the clock of its capture.
#[derive(Clone)]
struct Arrival {
    at_ms: u64,
    request: Request,
}

fn arrivals(capture: &[Recorded]) -> Vec<Arrival> {
    let mut arrivals = Vec::new();
    for recorded in capture {
        arrivals
            .extend(decoded(recorded).into_iter().map(|request| Arrival { at_ms: recorded.at_ms, request }));
    }
    arrivals
}

impl Rig {
    fn new(settings: &[(&str, &str)]) -> Self {
        let folder = TempDir::new().unwrap();
        let now = Now { instant: Instant::now(), wall: UnixTime::EPOCH + Duration::from_millis(START_MS) };
        let env = Env([("HOME".to_owned(), folder.path().display().to_string())].into());
        let config = Config::load(
            &settings.iter().map(|&(name, value)| (name, value.to_owned())).collect(),
            None,
            env,
        )
        .unwrap();
        let pipeline =
            Pipeline::new(Arc::new(Rules::new(config).unwrap()), Store::open(folder.path()).unwrap(), now)
                .unwrap();
        Self { pipeline, now, received: Received::default(), folder }
    }

    /// As after `kill -9`.
    fn restart(self) -> Self {
        let rules = self.pipeline.rules.clone();
        drop(self.pipeline);
        Self {
            pipeline: Pipeline::new(rules, Store::open(self.folder.path()).unwrap(), self.now).unwrap(),
            ..self
        }
    }

    fn post(&mut self, json: &str) -> &mut Self {
        self.pipeline.ingest(&otlp::from_json(json.as_bytes()).unwrap(), Feed::Live, self.now).unwrap();
        self
    }

    fn log(&mut self, records: &[Value]) -> &mut Self {
        self.post(&gemini_logs(records))
    }

    /// A hook that ran at `ms` after the start.
    fn hook(&mut self, ms: u64, event: &str) -> &mut Self {
        let at = (UnixTime::EPOCH + Duration::from_millis(START_MS + ms)).timestamp();
        self.notify(&json!({"hook_event_name": event, "session_id": "s", "timestamp": at}))
    }

    fn notify(&mut self, payload: &Value) -> &mut Self {
        self.notify_from(fixtures::GEMINI, payload)
    }

    fn notify_from(&mut self, agent: &str, payload: &Value) -> &mut Self {
        let notice = crate::agents::named(agent).unwrap().read_hook(
            payload.to_string().as_bytes(),
            &self.pipeline.rules.policy,
            self.now.wall,
        );
        self.pipeline.notify(&notice.unwrap().unwrap(), self.now).unwrap();
        self
    }

    fn wait(&mut self, time: Duration) -> &mut Self {
        let end = self.now.instant + time;
        loop {
            let next = self.pipeline.next_deadline().filter(|next| *next <= end);
            let instant = next.unwrap_or(end).max(self.now.instant);
            self.now = Now { instant, wall: self.now.wall + (instant - self.now.instant) };
            match next {
                Some(_) => self.pipeline.tick(self.now),
                None => return self,
            }
        }
    }

    fn ingest(&mut self, request: &Request) -> &mut Self {
        self.pipeline.ingest(std::slice::from_ref(request), Feed::Live, self.now).unwrap();
        self
    }

    /// With the pauses between them, and an hour of silence after.
    fn receive(&mut self, arrivals: &[Arrival]) -> &mut Self {
        let mut clock_ms = arrivals[0].at_ms;
        for arrival in arrivals {
            self.wait(Duration::from_millis(arrival.at_ms - clock_ms)).ingest(&arrival.request);
            clock_ms = arrival.at_ms;
        }
        self.wait(HOUR)
    }

    fn replay(&mut self, requests: &[Recorded]) -> &mut Self {
        self.receive(&arrivals(requests))
    }

    fn play(&mut self, capture: &str) -> &mut Self {
        self.replay(&fixtures::capture(capture))
    }

    /// All that has been queued for the collector so far.
    fn sent(&mut self) -> &Received {
        for signal in Signal::ALL {
            let drain = |txn: &mut crate::store::Txn<'_>| {
                let Some(head) = txn.head("default", signal, |_| usize::MAX)? else { return Ok(()) };
                self.received.add(signal.name(), &head.body);
                txn.settle("default", signal, head.rows, None)
            };
            self.pipeline.store.write(drain).unwrap();
        }
        &self.received
    }

    fn spans(&mut self) -> Spans {
        self.sent().spans()
    }

    /// Why each turn or session that has been sent ended.
    fn ends(&mut self, kind: &str) -> Vec<Value> {
        let key = if kind == "turn" { "turn.end_reason" } else { "gemini.session_end_reason" };
        self.spans().of(kind).iter().map(|span| span[key].clone()).collect()
    }
}
