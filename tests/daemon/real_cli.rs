//! The real CLIs against scripted models. `.ci/run` installs them, each in `CLI_CACHE/AGENT/VERSION`.

mod each_agent;
mod gemini;

use serde_json::Value;

use crate::rig::collector::Collector;
use crate::rig::{Home, until};
use crate::support::received::Spans;
use crate::support::truth::assert_true;

const RECORDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/recorder");
/// The machine may be busy, so times are checked only roughly.
const SLACK_MS: i64 = 20_000;

/// Each agent, and the version of it that is run.
fn versions() -> impl Iterator<Item = (&'static str, &'static str)> {
    include_str!("../recorder/versions").lines().map(|line| line.split_once(' ').unwrap())
}

fn path_with(agent: &str) -> String {
    let (_, version) = versions().find(|(name, _)| *name == agent).unwrap();
    let [cache, path] = ["CLI_CACHE", "PATH"].map(|name| std::env::var(name).expect(name));
    format!("{cache}/{agent}/{version}/node_modules/.bin:{path}")
}

/// With no timers, only the agent can end a session: by a hook, a record or the exit of its process.
fn home_for(collector: &Collector) -> Home {
    collector.home().set("TURN_IDLE_END_MS", 3_600_000).set("SESSION_IDLE_END_MS", 3_600_000)
}

/// Plays a scenario of the recorder, and gives its truth. The CLI must exit with 0.
fn play(home: &Home, agent: &str, scenario: &str) -> Value {
    let mut drive = home.command("node");
    drive.env("PATH", path_with(agent));
    drive.args(["drive.mjs", "scenarios.mjs"].map(|file| format!("{RECORDER}/{agent}/{file}")));
    drive.arg(scenario).arg(home.path(agent));
    let log = std::fs::File::create(home.path(&format!("{agent}.log"))).unwrap();
    let status = drive.stdout(log.try_clone().unwrap()).stderr(log).status().unwrap();
    // It is shown only if the test fails.
    println!("{}", home.read(&format!("{agent}.log")));
    assert!(status.success(), "the recorder failed to play {scenario} with {agent}");

    let truth: Value = serde_json::from_str(&home.read(&format!("{agent}.truth.json"))).unwrap();
    assert_eq!(truth["exits"], serde_json::json!([0]), "the exit code of {agent}");
    truth
}

/// Waits for the end of the agent's session, and holds its spans against the truth.
fn true_spans(collector: &Collector, agent: &str, truth: &Value) -> Spans {
    let spans_of_agent = || {
        let mut spans = collector.received().spans();
        let name = format!("invoke_workflow {agent}");
        let trace = spans.0.iter().find(|span| span.raw.name == name)?.raw.trace_id.clone();
        spans.0.retain(|span| span.raw.trace_id == trace);
        Some(spans)
    };
    until(&format!("the session of {agent}"), || spans_of_agent().is_some());
    let spans = spans_of_agent().unwrap();
    assert_true(&spans, truth, SLACK_MS);
    spans
}
