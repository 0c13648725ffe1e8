//! A chat as spans. It tells only when each message was saved, so each step is taken to start
//! when the one before it ended.

use std::time::Duration;

use super::Chat;
use super::message::{Body, Message, Prompt, Reply};
use super::tool_call::ToolCall;
use crate::agents::Context;
use crate::time::UnixTime;
use crate::trace::{Call, EndReason, Failure, Fingerprint, Kind, Outcome, Response, Session};
use crate::trace::{SpanEvent, SpanId, Subagent, derive};

/// A history that is saved again under new ids, as after a compression, is written at once.
const COPIED_WITHIN: Duration = Duration::from_millis(100);
const COMPRESSION_EVENT: &str = "gemini_cli.chat_compression";
const MAX_SUBAGENT_DEPTH: usize = 8;

struct Builder<'a, 'c> {
    session: Session,
    context: &'a Context<'a>,
    /// Those that have no span yet.
    subagents: &'a mut Vec<&'c Chat>,
    is_compressed: bool,
}

/// `None` for a chat in which nothing was asked.
pub fn session_of(
    chat: &Chat,
    subagents: &mut Vec<&Chat>,
    directory: Option<String>,
    context: &Context<'_>,
) -> Option<Session> {
    let messages = &chat.messages;
    let mut turns: Vec<&[Message]> = Vec::new();
    let mut start = 0;
    for end in (1..=messages.len()).filter(|&end| messages.get(end..).is_none_or(starts_turn)) {
        turns.extend(messages.get(start..end).filter(|turn| is_work(turn)));
        start = end;
    }

    let mut session = Session { id: chat.id.clone(), directory, ..Session::default() };
    let started = turns.first()?.first()?.at;
    session.open(Fingerprint(derive(0, &chat.id)), started, context.trace_per_turn, None);
    let mut builder = Builder { session, context, subagents, is_compressed: false };
    for (index, turn) in turns.iter().enumerate() {
        let next = turns.get(index + 1).and_then(|next| next.first());
        builder.add_turn(turn, next.map(|message| message.at));
    }
    builder.session.close(EndReason::Imported);
    Some(builder.session)
}

/// Also true at the end of the chat.
fn starts_turn(rest: &[Message]) -> bool {
    match rest {
        [first, Message { body: Body::MadeUpReply, at, .. }, ..] if at.distance(first.at) < COPIED_WITHIN => {
            false
        }
        [first, ..] => prompt_in(first).is_some(),
        [] => true,
    }
}

fn is_work(turn: &[Message]) -> bool {
    let is_asked =
        starts_turn(turn) && turn.first().and_then(prompt_in).is_some_and(|prompt| !prompt.is_command);
    is_asked || turn.iter().any(|message| matches!(message.body, Body::Reply(_)))
}

fn prompt_in(message: &Message) -> Option<&Prompt> {
    if let Body::Prompt(prompt) = &message.body { Some(prompt) } else { None }
}

impl Builder<'_, '_> {
    fn add_turn(&mut self, messages: &[Message], next_turn_at: Option<UnixTime>) {
        let Some(first) = messages.first() else { return };
        let turn = self.session.tree.root().child(&first.id).child("turn");
        self.session.start_turn(turn, first.at);
        let prompt = prompt_in(first);
        self.session.tree.set_input(turn, prompt.and_then(|prompt| prompt.text.clone()));
        if let Some(turn) = self.session.tree.turn_mut(turn) {
            turn.prompt_length = prompt.map(|prompt| prompt.length);
        }
        self.add_messages(turn, messages);

        // No tool names a subagent that is still running, or one of an older release.
        let times = first.at..next_turn_at.unwrap_or(UnixTime::MAX);
        let is_inside = |chat: &Chat| chat.messages.first().is_some_and(|first| times.contains(&first.at));
        while let Some(chat) = self.subagents.iter().position(|chat| is_inside(chat)) {
            self.add_subagent(chat, turn, None);
        }
        let reason = if next_turn_at.is_some() { EndReason::NextTurn } else { EndReason::Imported };
        self.session.tree.send_turn(turn, reason);
    }

    fn add_messages(&mut self, scope: SpanId, messages: &[Message]) {
        let Some(first) = messages.first() else { return };
        let mut input = prompt_in(first).and_then(|prompt| prompt.text.clone());
        let mut clock = first.at;
        let mut outcome = Outcome::Unfinished;
        let mut is_answered = false;
        for message in messages {
            match &message.body {
                Body::Reply(reply) => {
                    clock = self.add_call(scope, message, reply, clock, input.take());
                    let was_stopped = reply.tools.iter().any(|tool| tool.outcome == Outcome::Cancelled);
                    outcome = if was_stopped { Outcome::Cancelled } else { Outcome::Ok };
                    is_answered = reply.tools.is_empty();
                }
                // After the answer, these are about the user's later commands.
                Body::Error(text) if !is_answered => {
                    outcome = Outcome::Failed(Failure { kind: "error".to_owned(), message: text.clone() });
                }
                Body::Cancelled if !is_answered => outcome = Outcome::Cancelled,
                Body::Compression => self.is_compressed = true,
                _ => {}
            }
            clock = clock.max(message.at);
        }
        self.session.tree.set_outcome(scope, outcome);
    }

    /// Returns when its tools had ended.
    fn add_call(
        &mut self,
        scope: SpanId,
        message: &Message,
        reply: &Reply,
        start: UnixTime,
        input: Option<String>,
    ) -> UnixTime {
        let id = scope.child(&message.id);
        let start = start.min(message.at);
        let end = end_of_call(message, reply, start);
        let Session { tree, setup, .. } = &mut self.session;
        let is_in_subagent = tree.subagent_mut(scope).is_some();
        if !is_in_subagent && setup.model.is_none() {
            setup.model.clone_from(&reply.model);
        }
        let role = is_in_subagent.then(|| "subagent".to_owned());
        let call = Call { model: reply.model.clone(), role, ..Call::default() };
        tree.start(id, scope, start, Kind::Call(Box::new(call)));
        tree.set_response(id, Response { usage: reply.usage, ..Response::default() }, self.context.prices);
        tree.set_input(id, input);
        tree.set_output(id, reply.text.clone());
        tree.finish(id, end, Outcome::Ok);
        tree.read_results(id);
        tree.send(id);
        if let Some(span) = tree.get_mut(scope) {
            span.output = reply.text.clone().or(span.output.take());
            if std::mem::take(&mut self.is_compressed) {
                span.events.push(SpanEvent {
                    at: start,
                    name: COMPRESSION_EVENT.to_owned(),
                    attributes: Vec::new(),
                });
            }
        }

        // Tools that were saved together ran together.
        let mut batch = end..end;
        for (position, tool) in (0u64..).zip(&reply.tools) {
            if let Some(saved_at) = tool.saved_at.filter(|saved_at| *saved_at > batch.end) {
                batch = batch.end..saved_at;
            }
            let tool_id = id.child(position.to_be_bytes());
            self.session.tree.start(tool_id, scope, batch.start, Kind::Tool(tool.tool.clone()));
            self.session.tree.link_to_call(tool_id, id);
            self.finish_tool(tool_id, scope, tool, batch.end);
        }
        batch.end
    }

    fn finish_tool(&mut self, id: SpanId, scope: SpanId, tool: &ToolCall, end: UnixTime) {
        let subagent = self.subagents.iter().position(|chat| Some(&chat.id) == tool.subagent_id.as_ref());
        if let Some(chat) = subagent.filter(|_| self.session.tree.lineage(scope).count() < MAX_SUBAGENT_DEPTH)
        {
            self.add_subagent(chat, scope, Some((id, tool)));
        }
        let tree = &mut self.session.tree;
        tree.set_input(id, tool.arguments.clone());
        tree.set_output(id, tool.result.clone());
        tree.finish(id, end, tool.outcome.clone());
        tree.set_exit_code(id, tool.exit_code);
        tree.send(id);
        tree.add_result(scope, id);
    }

    /// `place` is that of its chat among those that have no span yet.
    fn add_subagent(&mut self, place: usize, scope: SpanId, tool: Option<(SpanId, &ToolCall)>) {
        let chat = self.subagents.remove(place);
        let Some(first) = chat.messages.first() else { return };
        let id = scope.child(&chat.id).child(chat.started.as_deref().unwrap_or_default());
        let tree = &mut self.session.tree;
        let name = tool.and_then(|(_, tool)| tool.subagent_name.clone());
        tree.start(
            id,
            scope,
            first.at,
            Kind::Subagent(Subagent { id: chat.id.clone(), name, end_reason: None }),
        );
        tree.add_exchange(id, prompt_in(first).and_then(|prompt| prompt.text.as_deref()), None);
        if let Some((tool, _)) = tool {
            tree.move_under_tool(id, tool);
        }
        self.add_messages(id, &chat.messages);
        self.session.tree.send(id);
    }
}

/// Older releases save an answer without text only when its tools have ended.
fn end_of_call(message: &Message, reply: &Reply, start: UnixTime) -> UnixTime {
    let Some(tool) = reply.tools.first() else { return message.at };
    let earlier = [tool.asked_at(), reply.last_thought_at].into_iter().flatten();
    let is_saved_late = tool.saved_at.is_some_and(|saved_at| saved_at <= message.at);
    earlier.filter(|at| is_saved_late && (start..message.at).contains(at)).max().unwrap_or(message.at)
}
