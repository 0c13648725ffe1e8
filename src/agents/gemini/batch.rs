//! The tools that one model call asked for, and when each of them ran.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::family::tool_request::ToolRequest;
use super::native::{Native, Natives, Work};
use crate::agents::NativeId;
use crate::time::UnixTime;
use crate::trace::{MAX_PER_SPAN, SpanId};

/// Records that are closer than this were logged together.
pub const TOGETHER: Duration = Duration::from_millis(50);
/// How far a native span's time can be from the same time by the logs.
const NATIVE_SLACK: Duration = Duration::from_secs(1);

#[derive(Default, Serialize, Deserialize)]
pub struct Batch {
    /// The call that asked, and when it ended.
    pub asked: Option<(SpanId, UnixTime)>,
    pub waiting: Vec<BatchTool>,
    pub done: Vec<BatchTool>,
    /// Each tool's duration is its own. Otherwise all are counted from the start of the batch.
    pub is_serial: bool,
    /// When the hooks that run before its tools ended.
    pub hook_ends: Vec<UnixTime>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct BatchTool {
    pub id: SpanId,
    pub name: String,
    pub call_id: Option<String>,
    /// Tells apart two calls of one tool, whatever text is kept.
    pub arguments_hash: u64,
    /// Its place among the tools that were asked for, and so among their results.
    pub position: Option<usize>,
    pub logged_at: UnixTime,
    pub duration: Duration,
    /// Start and end, in the rare case that they are logged.
    pub logged_times: Option<(UnixTime, UnixTime)>,
    pub fate: Fate,
    pub subagent_id: Option<String>,
    /// The native span of its batch.
    pub native_batch: Option<NativeId>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Fate {
    #[default]
    Ran,
    /// The person refused it, or another of its batch.
    Refused,
    /// The person pressed Esc.
    Stopped,
    /// A hook, a policy or its own arguments kept it from running.
    Blocked,
}

/// When a tool was asked for, and when it ran.
pub struct Run {
    pub requested: UnixTime,
    /// `None` where the wait and the execution cannot be told apart.
    pub start: Option<UnixTime>,
    pub end: UnixTime,
    /// The native span that says so.
    pub native: Option<NativeId>,
}

impl Batch {
    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty() && !self.was_interrupted()
    }

    pub fn has_results(&self) -> bool {
        !self.done.is_empty()
    }

    pub fn has(&self, fate: Fate) -> bool {
        self.done.iter().any(|tool| tool.fate == fate)
    }

    /// The person ended the turn, so the model is not called again.
    pub fn was_interrupted(&self) -> bool {
        self.has(Fate::Refused) || self.has(Fate::Stopped)
    }

    pub fn note_hook(&mut self, end: UnixTime) {
        if self.hook_ends.len() < MAX_PER_SPAN {
            self.hook_ends.push(end);
        }
    }

    /// The CLI renames some tools and edits some arguments, so the best match need not be exact.
    pub fn claim(&mut self, logged: &ToolRequest, at: UnixTime) -> Option<BatchTool> {
        let earlier = self.waiting.iter().enumerate().filter(|(_, asked)| asked.logged_at <= at);
        let (place, _) = earlier.min_by_key(|(_, asked)| {
            (asked.name != logged.tool.name, asked.arguments_hash != logged.arguments_hash)
        })?;
        Some(self.waiting.remove(place))
    }

    /// Some releases, such as 0.45, give a stopped tool a duration of 0. It has lasted since it was asked for.
    pub fn true_duration(&self, fate: Fate, logged: Duration, logged_at: UnixTime) -> Duration {
        let is_lost = fate == Fate::Stopped && logged.is_zero() && !self.is_serial;
        match self.asked {
            Some((_, asked_at)) if is_lost => logged_at.since(asked_at),
            _ => logged,
        }
    }

    /// The run of each tool that is done, in the order of their ends.
    pub fn runs(&self, natives: &Natives) -> Vec<(&BatchTool, Run)> {
        let mut runs: Vec<_> = self.done.iter().map(|tool| (tool, self.run_by_logs(tool))).collect();
        runs.sort_by_key(|(_, run)| run.end);
        let mut taken = Vec::new();
        for (tool, run) in &mut runs {
            let free = natives.iter().filter(|native| !taken.contains(&native.id));
            let fitting = free.filter(|native| tool.could_be(native, run));
            let Some(native) = fitting.min_by_key(|native| (!tool.is_named_by(native), native.end)) else {
                continue;
            };
            taken.push(native.id);
            run.start = Some(native.start);
            run.end = native.end;
            run.native = Some(native.id);
        }
        runs
    }

    fn run_by_logs(&self, tool: &BatchTool) -> Run {
        let shared_start = self.done.iter().map(BatchTool::own_start).min().filter(|_| !self.is_serial);
        let requested = shared_start.unwrap_or(tool.own_start());
        let (requested, end) = tool.logged_times.unwrap_or((requested, requested + tool.duration));
        // Tools that run side by side are logged together, so one that was logged earlier was ahead in the queue.
        let ahead = self.done.iter().map(|other| other.logged_at);
        let ahead = ahead.filter(|&logged| requested < logged && logged + TOGETHER < end.min(tool.logged_at));
        let start = match tool.fate {
            Fate::Refused => Some(end),
            _ if self.is_serial || tool.logged_times.is_some() => None,
            _ => ahead.max(),
        };
        Run { requested, start, end, native: None }
    }

    /// Whether a tool that may have run lacks its native span, and that can still come.
    pub fn awaits_native_spans(&self, natives: &Natives, has_native_spans: bool) -> bool {
        self.runs(natives).iter().any(|(tool, run)| {
            let is_expected = match tool.fate {
                Fate::Ran => tool.native_batch.is_some(),
                Fate::Stopped => has_native_spans,
                Fate::Refused | Fate::Blocked => false,
            };
            is_expected && run.native.is_none() && !natives.iter().any(|native| tool.is_in_batch(native, run))
        })
    }

    /// The waits of at least `least` in which no tool or hook of the batch ran, each with the tool that it was for.
    pub fn approvals(
        &self,
        runs: &[(&BatchTool, Run)],
        least: Duration,
    ) -> Vec<(SpanId, UnixTime, UnixTime)> {
        let mut known: Vec<_> =
            runs.iter().filter_map(|(tool, run)| Some((run.start?, run, *tool))).collect();
        known.sort_by_key(|(start, ..)| *start);
        let mut approvals = Vec::new();
        let mut busy_until = UnixTime::EPOCH;
        for (start, run, tool) in known {
            let ends = runs.iter().filter(|(other, _)| other.fate != Fate::Refused).map(|(_, run)| run.end);
            let last_work = ends.chain(self.hook_ends.iter().copied()).filter(|end| *end <= start).max();
            let idle_since = run.requested.max(busy_until).max(last_work.unwrap_or_default());
            let is_exact = run.native.is_some() || tool.fate == Fate::Refused;
            if is_exact && start.since(idle_since) >= least {
                approvals.push((tool.id, idle_since, start));
            }
            busy_until = busy_until.max(run.end);
        }
        approvals
    }
}

impl BatchTool {
    fn own_start(&self) -> UnixTime {
        self.logged_at - self.duration
    }

    fn could_be(&self, native: &Native, run: &Run) -> bool {
        let is_same_tool = matches!(&native.work, Work::Tool { name, .. } if *name == self.name);
        let is_same_batch = self.native_batch.is_none_or(|batch| native.parent == Some(batch));
        let starts_in_time = run.requested <= native.start + TOGETHER && native.start <= self.logged_at;
        let ends_in_time = match self.fate {
            Fate::Ran => native.end.distance(run.end) <= NATIVE_SLACK,
            // It is logged at once, and may take a while to die.
            Fate::Stopped => run.end <= native.end + NATIVE_SLACK,
            Fate::Refused | Fate::Blocked => false,
        };
        is_same_tool && is_same_batch && starts_in_time && ends_in_time
    }

    fn is_named_by(&self, native: &Native) -> bool {
        matches!((&native.work, &self.call_id), (Work::Tool { call_id, .. }, Some(own)) if call_id.ends_with(own))
    }

    /// The record of a tool that was stopped names no batch.
    fn is_in_batch(&self, native: &Native, run: &Run) -> bool {
        let is_at_same_time =
            native.start.distance(run.requested) <= NATIVE_SLACK && run.end <= native.end + TOGETHER;
        native.work == Work::Batch && self.native_batch.map_or(is_at_same_time, |batch| batch == native.id)
    }
}
