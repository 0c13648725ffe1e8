//! Which prompts start a turn. Slash commands and the results of background work are logged as prompts too.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::log::{Key, Log, is_mid_turn};
use super::reader::ClaudeReader;
use crate::agents::Record;
use crate::time::UnixTime;
use crate::trace::{EndReason, Ending, Session, SpanId};

const MAX_PROMPTS: usize = 32;
/// A background result is reported within this time, or as soon after the answer that was being written.
const WAKE_UP: Duration = Duration::from_secs(1);
/// How the report of a background result begins.
const REPORT_TAG: &str = "<task-notification>";
/// The tags of a report alone are longer than this.
const SHORTEST_REPORT: u64 = 100;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Prompt {
    pub id: Key,
    pub owner: Owner,
}

/// Where the work goes that is logged under a prompt's id.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Owner {
    /// The turn of this number.
    Turn(u32),
    /// A slash command of this time. It becomes a turn if it sets the model to work.
    Command(UnixTime),
}

pub fn session_end(prompt: &Record<'_>) -> Option<EndReason> {
    match prompt.text("command_name")? {
        "exit" | "quit" => Some(EndReason::Quit),
        "clear" | "reset" | "new" => Some(EndReason::Clear),
        _ => None,
    }
}

impl ClaudeReader {
    pub fn read_prompt(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        if log.text("command_name").is_some() {
            return self.read_command(log, session);
        }
        let is_report = self.take_report(log);
        self.last_step = self.last_step.max(log.at);
        if (is_report || is_mid_turn(log))
            && let Some(turn) = self.reopen_turn(session.turn_count, log, log.at, session)
        {
            self.remember_prompt(log, Owner::Turn(session.turn_count));
            self.set_to_work(turn, log.at, session);
            session.tree.extend(turn, log.at, log.at);
            return session.tree.add_event(turn, log.as_span_event());
        }

        // A later batch can overtake that of the prompt, and has then started its turn.
        let started = log.key("prompt.id").and_then(|_| self.open_turn_of(log, session));
        let turn = started.unwrap_or_else(|| self.start_turn(log, log.at, session));
        let tree = &mut session.tree;
        tree.extend(turn, log.at, log.at);
        tree.set_input(turn, log.body("prompt"));
        if let Some(turn) = tree.turn_mut(turn) {
            turn.prompt_length = log.count("prompt_length");
        }
        turn
    }

    fn read_command(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        if self.owner_of(log, session).is_none() {
            self.remember_prompt(log, Owner::Command(log.at));
        }
        if let Some(reason) = session_end(log) {
            session.signal(Ending::Session(reason), log.at);
        }
        session.tree.add_event(session.tree.root(), log.as_span_event())
    }

    /// Whether nobody typed this prompt. Where its text is hidden, only its time and length tell.
    fn take_report(&mut self, log: &Log<'_>) -> bool {
        let is_tagged = log.text("prompt").is_some_and(|text| text.trim_start().starts_with(REPORT_TAG));
        let is_in_time = log.at.since(self.last_step) <= WAKE_UP;
        let is_long_enough = log.count("prompt_length").is_none_or(|length| length >= SHORTEST_REPORT);
        let is_report = is_tagged || (self.unreported_results > 0 && is_in_time && is_long_enough);
        if is_report {
            self.unreported_results = self.unreported_results.saturating_sub(1);
        } else if !is_in_time {
            self.unreported_results = 0;
        }
        is_report
    }

    pub fn remember_prompt(&mut self, log: &Log<'_>, owner: Owner) {
        let Some(id) = log.key("prompt.id") else { return };
        self.prompts.retain(|prompt| prompt.id != id);
        if self.prompts.len() >= MAX_PROMPTS {
            self.prompts.pop_front();
        }
        self.prompts.push_back(Prompt { id, owner });
    }

    /// `None` if the record's prompt was not seen. Early releases name none, and mean the latest.
    pub fn owner_of(&self, log: &Log<'_>, session: &Session) -> Option<Owner> {
        let Some(id) = log.key("prompt.id") else {
            return (session.turn_count > 0).then_some(Owner::Turn(session.turn_count));
        };
        self.prompts.iter().rfind(|prompt| prompt.id == id).map(|prompt| prompt.owner)
    }
}
