//! One conversation with the model: a call, its tools, the next call.

use serde::{Deserialize, Serialize};

use super::calls::{LastCall, OpenCall, Reply};
use super::tools::OpenTool;
use crate::trace::{Activity, Outcome, SpanId, Tree};

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Role {
    #[default]
    Main,
    Title,
    Subagent,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Thread {
    pub role: Role,
    /// The turn or subagent in which it works, or worked last.
    pub scope: Option<SpanId>,
    /// Since the conversation was started or resumed.
    pub has_prompt: bool,
    pub call: Option<OpenCall>,
    /// Since its latest prompt.
    pub last_call: Option<LastCall>,
    /// The oldest first.
    pub tools: Vec<OpenTool>,
    /// It has logged its final answer, or as a subagent its result.
    pub is_answered: bool,
}

impl Thread {
    pub fn new(role: Role) -> Self {
        Self { role, ..Self::default() }
    }

    pub fn open_scope(&self, tree: &Tree) -> Option<SpanId> {
        self.scope.filter(|scope| tree.get(*scope).is_some())
    }

    pub fn last_reply(&self) -> Option<Reply> {
        self.last_call.map(|call| call.reply)
    }

    /// A call or a tool of its scope has started and not ended. A script's tools may outlive the script.
    pub fn has_open_work(&self) -> bool {
        let has_call = self.call.is_some_and(|call| !call.is_aside && !call.has_streamed_all);
        has_call || self.tools.iter().any(|tool| !tool.is_nested && !tool.has_result)
    }

    pub fn activity(&self) -> Activity {
        match self.last_reply() {
            _ if self.has_open_work() => Activity::Busy,
            _ if self.is_answered || self.role == Role::Title => Activity::Settled,
            Some(Reply::Refused) => Activity::Settled,
            Some(Reply::Tools) => Activity::Busy,
            _ => Activity::Unsure,
        }
    }

    /// What is open will not be logged, and ends in this way. So does the turn or subagent that it cuts short.
    pub fn stop(&mut self, tree: &mut Tree, outcome: &Outcome) {
        let is_cut_short = self.activity() == Activity::Busy && self.role != Role::Title;
        if let Some(scope) = self.scope.filter(|_| is_cut_short)
            && tree.get(scope).is_some_and(|scope| scope.outcome != Outcome::Cancelled)
        {
            tree.set_outcome(scope, outcome.clone());
        }
        if self.call.is_some_and(|call| !call.is_aside) {
            self.abandon_call(tree, outcome);
        }
        self.close_tools(tree, outcome);
        // A later record of this thread is not taken for the sequel to a tool.
        if let Some(call) = self.last_call.as_mut().filter(|_| is_cut_short) {
            call.reply = Reply::Failed;
        }
    }
}
