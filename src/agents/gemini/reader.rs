//! Hands each record to the part that knows its kind, and holds what those parts remember.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::batch::Batch;
use super::calls::Reply;
use super::held::{HeldBatch, InnerCall};
use super::log::{DETAILS, Log, event_name, is_about_a_tool, prompt_id};
use super::native::Natives;
use super::owner::{INTERACTIVE_MARK, Owner};
use super::requests::OpenRequest;
use crate::agents::{Context, Effect, Entry, NativeId, NativeSpan, Reader, Record};
use crate::otlp::attributes::Any;
use crate::privacy::{NO_TEXT, TextPolicy, label};
use crate::time::UnixTime;
use crate::trace::{EndReason, Ending, Session, Setup, Span, SpanId, Timing, Tree};

/// Nothing says whether a dialog was shown, and the CLI itself can take 0.7 s to start a command.
const SHORTEST_APPROVAL: Duration = Duration::from_millis(750);
/// In YOLO mode only a question or a policy brings up a dialog.
const SHORTEST_APPROVAL_IN_YOLO: Duration = Duration::from_secs(2);

#[derive(Default, Serialize, Deserialize)]
pub struct GeminiReader {
    /// Whether calls have a role. Releases up to 0.24 give none.
    pub has_roles: bool,
    /// A release that honours `logPrompts` has logged a conversation.
    pub has_logged_text: bool,
    /// By the span of their turn, subagent or session.
    pub threads: BTreeMap<SpanId, Thread>,
    /// Its requests name a native span, as they do from 0.32.
    pub has_native_spans: bool,
    pub natives: Natives,
    /// The oldest first.
    pub held: Vec<HeldBatch>,
    pub inner_calls: Vec<InnerCall>,
    /// Finished, and kept for the next main call, which may start another turn.
    pub router_calls: Vec<SpanId>,
    /// Sent without an answer, and remembered so that a late cancellation makes no second span.
    pub abandoned: Vec<OpenRequest>,
    /// A wait for a tool that is at least this long was a person's. `None` where there is no person.
    pub shortest_approval: Option<Duration>,
}

/// One line of conversation with the model: call, tools, call.
#[derive(Default, Serialize, Deserialize)]
pub struct Thread {
    /// Its prompt was logged as such. An editor's is not, nor one that names a file with `@`.
    pub is_announced: bool,
    pub requests: Vec<OpenRequest>,
    pub batch: Batch,
    /// The start of the latest main call, and how it ended.
    pub last_call: Option<(UnixTime, Reply)>,
    /// Of a turn: its model has been chosen.
    pub is_routed: bool,
    /// Of a turn: failed calls without a role, from before that.
    pub unrouted_failures: Vec<SpanId>,
    /// Of a turn: when the next one began.
    pub over_at: Option<UnixTime>,
    /// Of a subagent.
    pub native: Option<NativeId>,
}

impl Thread {
    pub fn last_reply(&self) -> Option<Reply> {
        self.last_call.map(|(_, reply)| reply)
    }
}

impl Reader for GeminiReader {
    fn read(&mut self, entry: &Entry<'_>, session: &mut Session, context: &Context<'_>) -> SpanId {
        self.threads.retain(|scope, _| session.tree.get(*scope).is_some());
        self.learn_settings(&entry.record, session);
        let log = &Log { entry, policy: self.text_policy(session, context) };
        let span = match event_name(log) {
            "config" => session.tree.add_event(session.tree.root(), log.as_span_event()),
            "user_prompt" => self.read_prompt(log, session),
            "api_request" => self.read_request(log, session),
            "api_response" | "api_error" => self.read_response(log, session, context.prices),
            "tool_call" => self.read_tool(log, session),
            "agent.start" | "agent.finish" => self.read_subagent(log, &mut session.tree),
            "hook_call" => self.read_hook(log, session, context.policy),
            "" | DETAILS => session.tree.latest_turn().map_or(session.tree.root(), Span::id),
            _ if is_about_a_tool(log) => self.hold_for_tool(log, &mut session.tree),
            _ => self.read_event(log, session),
        };
        self.send_what_is_ready(session);
        self.report_activity(&mut session.tree);
        span
    }

    fn read_native_span(&mut self, span: &NativeSpan<'_>, session: &mut Session) {
        self.natives.add(span);
        self.send_what_is_ready(session);
        self.report_activity(&mut session.tree);
    }

    fn absorb(&mut self, saved: &[u8]) {
        if let Ok(other) = rmp_serde::from_slice::<Self>(saved) {
            self.natives.absorb(other.natives);
        }
    }

    fn timing(&self, entry: &Entry<'_>, session: &Session) -> Timing {
        let record = &entry.record;
        let (is_request, took) = match event_name(record) {
            _ if entry.effect == Effect::Starts => return Timing::NewWork,
            "api_request" => (true, Duration::ZERO),
            "api_response" | "api_error" | "tool_call" => (false, record.duration().unwrap_or_default()),
            _ if session.has_unfinished_turn() => return Timing::SameTurn(Duration::ZERO),
            _ => return Timing::Unrelated,
        };
        let open_id = session.tree.latest_turn().and_then(|turn| turn.as_turn()?.prompt_id.as_ref());
        let is_of_other_turn = matches!(Owner::of_work(record), Owner::Turn(id) if Some(&id) != open_id);
        if is_of_other_turn && is_request {
            Timing::NewWork
        } else if is_of_other_turn || !session.has_unfinished_turn() {
            Timing::Unrelated
        } else {
            Timing::SameTurn(took)
        }
    }

    fn end_turn(&mut self, tree: &mut Tree, turn: SpanId, reason: EndReason) {
        if tree.latest_turn().map(Span::id) == Some(turn) {
            tree.release_events(turn);
        }
        self.close_thread(tree, turn);
        tree.send_turn(turn, reason);
    }

    fn end_trace(&mut self, tree: &mut Tree) {
        tree.release_events(tree.root());
        self.close_thread(tree, tree.root());
        self.threads.clear();
        self.held.clear();
        self.inner_calls.clear();
        self.router_calls.clear();
    }
}

impl GeminiReader {
    pub fn thread(&mut self, scope: SpanId) -> &mut Thread {
        self.threads.entry(scope).or_default()
    }

    /// Sends all that is still open in a scope that ends.
    pub fn close_thread(&mut self, tree: &mut Tree, scope: SpanId) {
        self.abandon_requests(tree, scope);
        self.close_batch(tree, scope);
        self.stop_waiting(tree, scope);
        self.threads.remove(&scope);
    }

    fn learn_settings(&mut self, record: &Record<'_>, session: &mut Session) {
        let mut is_interactive = record.flag("interactive");
        match event_name(record) {
            "config" => {
                session.setup = setup(record);
                // A new start counts its prompts from zero again.
                session.tree.past_turns.clear();
            }
            "user_prompt" => {
                // The oldest releases do not say, but the id of their prompts shows it.
                is_interactive.get_or_insert_with(|| prompt_id(record).contains(INTERACTIVE_MARK));
                session.setup.logs_prompts = session.setup.logs_prompts.or(shows_prompt(record));
            }
            "api_request" | "api_response" | "api_error" if record.text("role").is_some() => {
                self.has_roles = true;
                let mut texts =
                    ["request_text", "response_text"].into_iter().map(|key| record.attributes.get(key));
                self.has_logged_text |= texts.any(|text| matches!(text, Some(Any::Text([_, ..]))));
            }
            _ => {}
        }
        if let Some(auth_type) = record.text("auth_type") {
            session.auth_type = Some(label(auth_type));
        }
        session.is_interactive = is_interactive.or(session.is_interactive);
        self.shortest_approval = match (session.is_interactive, session.setup.approval_mode.as_deref()) {
            (Some(false), _) => None,
            (_, Some("yolo")) => Some(SHORTEST_APPROVAL_IN_YOLO),
            _ => Some(SHORTEST_APPROVAL),
        };
    }

    /// Releases without roles log the conversation despite `logPrompts: false`, and all log error texts.
    /// The record that names the setting may have been missed, so text is kept only once something has
    /// shown that prompts are logged.
    fn text_policy<'a>(&self, session: &Session, context: &Context<'a>) -> &'a TextPolicy {
        if session.setup.logs_prompts.unwrap_or(self.has_logged_text) { context.policy } else { &NO_TEXT }
    }

    fn read_event(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let tree = &mut session.tree;
        let scope = self.place_event(&Owner::of_event(log), log.at, tree);
        if event_name(log) == "model_routing" {
            self.note_routing(tree, scope);
            // Like the router's call, it can be for a turn that has not shown itself yet.
            tree.hold_event(String::new(), log.as_span_event(), scope);
            return scope;
        }
        let span = tree.add_event(scope, log.as_span_event());
        match (event_name(log), log.text("command")) {
            ("slash_command", Some("quit" | "exit")) => {
                session.signal(Ending::Session(EndReason::Quit), log.at)
            }
            ("conversation_finished", _) => {
                if let Some((_, reply @ (Reply::OverQuota | Reply::SentBack))) =
                    &mut self.thread(scope).last_call
                {
                    *reply = Reply::Unanswered;
                }
                session.signal(Ending::Turn(EndReason::Finished), log.at);
            }
            ("loop_detected", _) => self.drop_requests(tree, log.at),
            ("chat.content_retry_failure", _) => self.note_exhausted_retries(log, tree, scope),
            _ => {}
        }
        span
    }
}

fn setup(config: &Record<'_>) -> Setup {
    Setup {
        model: config.label("model"),
        approval_mode: config.label("approval_mode"),
        is_sandboxed: config.flag("sandbox_enabled"),
        mcp_servers: config.attributes.get("mcp_servers").and_then(Any::text).map(label),
        logs_prompts: config.flag("log_user_prompts_enabled"),
        user: config.label("installation.id"),
    }
}

/// A prompt with a length and no text shows that prompts are hidden. An empty one shows nothing.
fn shows_prompt(prompt: &Record<'_>) -> Option<bool> {
    match (prompt.text("prompt"), prompt.count("prompt_length")) {
        (_, Some(0)) | (None, None) => None,
        (text, _) => Some(text.is_some()),
    }
}
