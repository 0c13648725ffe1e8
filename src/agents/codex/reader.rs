//! Hands each record to the thread of its conversation, and finds the scope in which that works.

use std::collections::BTreeMap;
use std::mem;

use serde::{Deserialize, Serialize};

use super::log::{Event, HIDDEN_PROMPT, Log, is_one_shot};
use super::subagents::place_under_tool;
use super::thread::{Role, Thread};
use crate::agents::{Context, Effect, Entry, Parent, Reader, Record};
use crate::privacy::NO_TEXT;
use crate::trace::{EndReason, Outcome, Session, Setup, Span, SpanId, Timing, Tree};

/// Subagents and titles that are followed. Past this many, one is forgotten.
const MAX_THREADS: usize = 128;

#[derive(Default, Serialize, Deserialize)]
pub struct CodexReader {
    pub main: Thread,
    /// By their conversation's id.
    pub others: BTreeMap<String, Thread>,
    /// A turn whose prompt came while the main thread was at work, until the thread turns to it.
    pub next_turn: Option<SpanId>,
    /// The main thread's latest call, while it is under the session and not sent.
    pub aside: Option<SpanId>,
    pub is_one_shot: bool,
}

impl Reader for CodexReader {
    fn read(&mut self, entry: &Entry<'_>, session: &mut Session, context: &Context<'_>) -> SpanId {
        let event = Event::of(&entry.record);
        let is_main = entry.session == session.id;
        if is_main && event != Event::Progress {
            learn_settings(&entry.record, event, session);
            self.is_one_shot = session.is_interactive == Some(false);
        }
        // Codex logs arguments, output and tasks even where it hides prompts.
        let policy = if session.setup.logs_prompts == Some(true) { context.policy } else { &*NO_TEXT };
        let log = &Log { entry, event, policy, prices: context.prices };
        if event == Event::Progress {
            let thread = if is_main { Some(&mut self.main) } else { self.others.get_mut(&entry.session) };
            let call = thread.and_then(|thread| thread.read_chunk(log, &mut session.tree));
            return call.unwrap_or_else(|| work_in_progress(&session.tree));
        }

        let span = if is_main {
            let mut main = mem::take(&mut self.main);
            let span = self.read_main(log, &mut main, session);
            self.main = main;
            span
        } else {
            let is_title = matches!(entry.parent, Some(Parent::JustPrompted { .. }));
            let mut thread =
                self.take_thread(&entry.session, if is_title { Role::Title } else { Role::Subagent });
            let span = self.read_helper(log, &mut thread, session);
            self.others.insert(entry.session.clone(), thread);
            span
        };
        self.report_activity(&mut session.tree);
        span.unwrap_or_else(|| work_in_progress(&session.tree))
    }

    fn timing(&self, entry: &Entry<'_>, session: &Session) -> Timing {
        if entry.effect == Effect::Starts && entry.session == session.id {
            Timing::NewWork
        } else if session.has_unfinished_turn() {
            Timing::SameTurn(entry.record.duration().unwrap_or_default())
        } else {
            Timing::Unrelated
        }
    }

    fn end_turn(&mut self, tree: &mut Tree, turn: SpanId, reason: EndReason) {
        self.close_turn(tree, turn, reason);
    }

    fn end_trace(&mut self, tree: &mut Tree) {
        if !tree.is_preview {
            self.main.abandon_call(tree, &Outcome::Unfinished);
        }
        self.others.clear();
        self.next_turn = None;
        self.aside = None;
    }
}

impl CodexReader {
    fn read_main(&mut self, log: &Log<'_>, main: &mut Thread, session: &mut Session) -> Option<SpanId> {
        match log.event {
            Event::ConversationStart => {
                // It is resumed, so what an earlier process left open was never finished.
                main.stop(&mut session.tree, &Outcome::Unfinished);
                self.enter_next_turn(main, &mut session.tree);
                main.has_prompt = false;
                main.last_call = None;
                Some(session.tree.add_event(session.tree.root(), log.as_span_event()))
            }
            Event::Prompt => Some(self.read_prompt(log, main, session)),
            Event::HttpRequest | Event::WebSocketRequest => Some(self.read_main_request(log, main, session)),
            Event::Answer | Event::ToolStart | Event::ToolDecision | Event::ToolResult => {
                if let Some(call) = self.aside.take() {
                    let turn = self.scope_for_work(log, main, session);
                    main.reclaim(call, turn, &mut session.tree);
                }
                self.read_work(log, main, session)
            }
            _ => self.read_work(log, main, session),
        }
    }

    fn read_main_request(&mut self, log: &Log<'_>, main: &mut Thread, session: &mut Session) -> SpanId {
        self.enter_next_turn(main, &mut session.tree);
        let is_aside = main.is_aside(log, session.is_interactive != Some(false));
        let earlier_aside = self.aside.take();
        let scope = if is_aside {
            session.tree.root()
        } else {
            session.work_goes_on(log.start());
            self.scope_for_work(log, main, session)
        };
        let id = main.read_request(log, scope, session);
        if let Some(call) = earlier_aside {
            session.tree.send(call);
        }
        self.aside = is_aside.then_some(id);
        id
    }

    fn read_helper(&mut self, log: &Log<'_>, thread: &mut Thread, session: &mut Session) -> Option<SpanId> {
        match log.event {
            Event::ConversationStart if thread.role == Role::Subagent => None,
            Event::ConversationStart => Some(self.scope_for_work(log, thread, session)),
            Event::Prompt => {
                let scope = self.scope_for_work(log, thread, session);
                thread.has_prompt = true;
                if thread.role == Role::Subagent {
                    session.tree.add_exchange(scope, log.body("prompt").as_deref(), None);
                }
                Some(scope)
            }
            Event::HttpRequest | Event::WebSocketRequest => {
                let scope = self.scope_for_work(log, thread, session);
                Some(thread.read_request(log, scope, session))
            }
            _ => self.read_work(log, thread, session),
        }
    }

    /// The records that mean the same in every thread.
    fn read_work(&mut self, log: &Log<'_>, thread: &mut Thread, session: &mut Session) -> Option<SpanId> {
        match log.event {
            Event::StreamEnd => thread.read_chunk(log, &mut session.tree),
            Event::StreamError => thread.read_error(log, &mut session.tree),
            Event::Usage => {
                // Its request was in a batch that is lost, or in a trace that has ended.
                if thread.call.is_none() {
                    let scope = self.scope_for_work(log, thread, session);
                    thread.read_request(log, scope, session);
                }
                thread.read_usage(log, &mut session.tree)
            }
            Event::ToolStart | Event::ToolDecision | Event::ToolResult => {
                let scope = self.scope_for_work(log, thread, session);
                let id = thread.read_tool(log, scope, session);
                if log.event == Event::ToolResult {
                    place_under_tool(log, id, &mut session.tree);
                    thread.send_tools_after_result(&mut session.tree);
                }
                Some(id)
            }
            Event::Answer => {
                let scope = thread.open_scope(&session.tree)?;
                thread.is_answered = true;
                match thread.role {
                    Role::Main => session.tree.set_output(scope, log.body("response")),
                    Role::Subagent => session.tree.add_exchange(scope, None, log.body("response").as_deref()),
                    Role::Title => {}
                }
                Some(scope)
            }
            Event::Message => self.read_message(log, thread, session),
            _ => {
                let scope = thread.open_scope(&session.tree).unwrap_or(session.tree.root());
                Some(session.tree.add_event(scope, log.as_span_event()))
            }
        }
    }

    /// The turn or subagent in which a thread works. If its last one was sent, another is started.
    pub fn scope_for_work(&self, log: &Log<'_>, thread: &mut Thread, session: &mut Session) -> SpanId {
        if let Some(scope) = thread.open_scope(&session.tree) {
            return scope;
        }
        let scope = if thread.role == Role::Subagent {
            let turn = self.turn_for_work(log, self.main.scope, session);
            thread.start_subagent(log, &log.entry.session, turn, &mut session.tree)
        } else {
            self.turn_for_work(log, thread.scope, session)
        };
        thread.scope = Some(scope);
        scope
    }

    /// Takes a thread out of `others`, or makes one in this role.
    pub fn take_thread(&mut self, conversation: &str, role: Role) -> Thread {
        if let Some(thread) = self.others.remove(conversation) {
            return thread;
        }
        // Ids grow with time, so the first is the oldest.
        if self.others.len() >= MAX_THREADS {
            self.others.pop_first();
        }
        Thread::new(role)
    }
}

fn work_in_progress(tree: &Tree) -> SpanId {
    tree.latest_turn().map_or(tree.root(), Span::id)
}

fn learn_settings(record: &Record<'_>, event: Event, session: &mut Session) {
    if event == Event::ConversationStart {
        session.setup = Setup {
            model: record.label("model"),
            approval_mode: record.label("approval_policy"),
            is_sandboxed: record.text("sandbox_policy").map(|policy| policy != "danger-full-access"),
            mcp_servers: record.label("mcp_servers"),
            ..Setup::default()
        };
        session.provider = record.label("provider_name").filter(|name| !name.eq_ignore_ascii_case("openai"));
    }
    if let (Event::Prompt, Some(prompt)) = (event, record.text("prompt")) {
        session.setup.logs_prompts = Some(prompt != HIDDEN_PROMPT);
    }
    if let Some(is_one_shot) = is_one_shot(record) {
        session.is_interactive = Some(!is_one_shot);
    }
    if let Some(auth_type) = record.label("auth_mode") {
        session.auth_type = Some(auth_type);
    }
}
