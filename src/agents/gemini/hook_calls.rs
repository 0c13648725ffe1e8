//! The hooks that the CLI logs, which it does once all those of one event have run.

use serde::Deserialize;

use super::calls::Reply;
use super::family::messages::parse;
use super::hook;
use super::log::Log;
use super::owner::Owner;
use super::reader::GeminiReader;
use crate::privacy::TextPolicy;
use crate::time::UnixTime;
use crate::trace::{Ending, Hook, Kind, Outcome, Session, SpanId};

const KEPT_ATTRIBUTES: [&str; 5] = ["hook_name", "hook_type", "exit_code", "stdout", "stderr"];

#[derive(Deserialize)]
struct Input {
    cwd: Option<String>,
}

#[derive(Default, Deserialize)]
struct Output {
    decision: Option<String>,
    #[serde(rename = "continue")]
    goes_on: Option<bool>,
}

impl GeminiReader {
    /// The folder is no prompt, so `folder_policy` lets it be known where prompts are hidden.
    pub fn read_hook(&mut self, log: &Log<'_>, session: &mut Session, folder_policy: &TextPolicy) -> SpanId {
        if session.directory.is_none() {
            let input = log.text("hook_input").and_then(parse::<Input>);
            session.directory = input.and_then(|input| folder_policy.preview(&input.cwd?));
        }
        let event = log.label("hook_event_name").unwrap_or_default();
        let start = log.start();
        let sends_back = event == "AfterAgent" && denies(log);
        let scope = self.place(&owner(&event, sends_back, session), log.entry, start, session);
        if sends_back {
            self.thread(scope).last_call = Some((start, Reply::SentBack));
        }
        if event == "BeforeTool" {
            self.thread(scope).batch.note_hook(log.at);
        }
        if let Some(ending) = hook::ending(&event) {
            self.signal(ending, scope, log.at, session);
        }

        let id = log.span_id("hook");
        let attributes = log.attributes_where(|key| KEPT_ATTRIBUTES.contains(&key));
        let failure = (log.flag("success") == Some(false)).then(|| log.failure("hook_error"));
        session.tree.start(id, scope, start, Kind::Hook(Hook { event, attributes }));
        session.tree.finish(id, log.at, Outcome::of(failure));
        session.tree.send(id);
        id
    }

    /// Some releases run `AfterAgent` after each answer, even one that asks for tools.
    fn signal(&mut self, ending: Ending, scope: SpanId, at: UnixTime, session: &mut Session) {
        let thread = self.thread(scope);
        let goes_on = thread.batch.is_waiting() || thread.last_reply() == Some(Reply::SentBack);
        if goes_on && matches!(ending, Ending::Turn(_)) {
            session.turn_signal = None;
        } else {
            session.signal(ending, at);
        }
    }
}

/// A hook that sends the agent back belongs to its turn, even if that has been sent while it ran.
fn owner(event: &str, sends_back: bool, session: &Session) -> Owner {
    let last_turn = session.tree.past_turns.iter().find(|turn| turn.number == session.turn_count);
    match last_turn.and_then(|turn| turn.prompt_id.clone()) {
        Some(prompt_id) if sends_back => Owner::Turn(prompt_id),
        _ => Owner::of_hook(event),
    }
}

fn denies(log: &Log<'_>) -> bool {
    let output: Output = log.first_text(&["hook_output", "stdout"]).and_then(parse).unwrap_or_default();
    matches!(output.decision.as_deref(), Some("deny" | "block")) && output.goes_on != Some(false)
}
