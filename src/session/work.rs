//! Finished work: what the state machine hands out, one item for each span.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::event::*;
use crate::privacy::PREVIEW_CHARS;
use crate::text::cut;

/// Where a span is: its trace and its id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Anchor {
    pub trace: u64,
    pub span: u64,
}

impl Anchor {
    pub fn trace_id(self) -> [u8; 16] {
        (u128::from(derive(self.trace, "trace")) << 64 | u128::from(self.trace)).to_be_bytes()
    }

    pub fn span_id(self) -> [u8; 8] {
        self.span.to_be_bytes()
    }

    pub(super) fn beside(self, span: u64) -> Self {
        Self { span, ..self }
    }
}

/// One seed gives a different id for each purpose, and never the invalid id zero.
pub fn derive(seed: u64, purpose: impl AsRef<[u8]>) -> u64 {
    xxh3_64_with_seed(purpose.as_ref(), seed).max(1)
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Work {
    pub anchor: Anchor,
    pub parent: Option<u64>,
    pub start: Nanos,
    pub end: Nanos,
    pub turn: Option<u32>,
    pub outcome: Outcome,
    pub notes: Vec<Note>,
    pub links: Vec<Link>,
    /// Its true start and end, if it came after its parent was sent and had to be fitted into it.
    pub late: Option<(Nanos, Nanos)>,
    pub what: What,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Outcome {
    Ok,
    Failed(Failure),
    Cancelled,
    /// Its end was never logged.
    Unfinished,
    /// Only seen in [`super::Session::open_work`].
    Running,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Link {
    ProducedBy(Anchor),
    Consumes(Anchor),
    Continues(Anchor),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum What {
    Session {
        totals: Totals,
        reason: EndReason,
        exchange: Exchange,
    },
    Turn {
        totals: Totals,
        reason: EndReason,
        turn: Turn,
    },
    Subagent {
        totals: Totals,
        agent: Subagent,
    },
    Call {
        model: Model,
        input: Input,
        answer: Answer,
    },
    Tool {
        run: ToolRun,
        result: Option<String>,
    },
    Hook(HookRun),
    /// The oldest notes or links of a span that has too many.
    Overflow,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Turn {
    /// `None` until the turn's first main call names it.
    pub prompt_id: Option<String>,
    /// Whether the prompt was logged as such.
    pub announced: bool,
    pub prompt: Option<String>,
    pub prompt_length: Option<u64>,
    pub output: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Subagent {
    pub id: String,
    pub name: Option<String>,
    pub end: Option<AgentEnd>,
    pub exchange: Exchange,
}

/// The first thing asked and the last thing answered, as previews.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Exchange {
    pub input: Option<String>,
    pub output: Option<String>,
}

impl Exchange {
    pub(super) fn add(&mut self, input: Option<&str>, output: Option<&str>) {
        let preview = |text| cut(text, PREVIEW_CHARS);
        self.input = self.input.take().or_else(|| input.map(preview));
        self.output = output.map(preview).or(self.output.take());
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Totals {
    pub usage: Usage,
    pub cost: f64,
    pub priced_calls: u64,
    /// Answered calls that `cost` lacks, for want of a price or of token counts.
    pub unpriced_calls: u64,
    pub calls: u64,
    pub tools: u64,
    pub tool_errors: u64,
    pub turns: u64,
    pub overflows: u64,
}

impl Work {
    pub(super) fn new(anchor: Anchor, start: Nanos, end: Nanos, outcome: Outcome, what: What) -> Self {
        // Jaeger warns of a span of no length.
        let (notes, links, end) = (Vec::new(), Vec::new(), end.max(start.saturating_add(1)));
        Self { anchor, parent: None, start, end, turn: None, outcome, notes, links, late: None, what }
    }

    /// A tool that never reported did not do its job. A model call that was left is not the model's fault.
    pub fn is_error(&self) -> bool {
        matches!(
            (&self.outcome, &self.what),
            (Outcome::Failed(_), _) | (Outcome::Unfinished, What::Tool { .. })
        )
    }
}

impl Outcome {
    pub(super) fn of(failure: Option<&Failure>) -> Self {
        failure.cloned().map_or(Self::Ok, Self::Failed)
    }

    pub(super) fn after(sequel: &Sequel) -> Self {
        match sequel {
            Sequel::Final | Sequel::Continues | Sequel::Hidden => Self::Ok,
            Sequel::Failed { failure, .. } => Self::Failed(failure.clone()),
            Sequel::Cancelled => Self::Cancelled,
            Sequel::Unanswered => Self::Unfinished,
        }
    }

    pub(super) fn cut_off(reason: EndReason) -> Self {
        if reason == EndReason::Open { Self::Running } else { Self::Unfinished }
    }
}

impl Totals {
    pub fn add(&mut self, work: &Work) {
        match &work.what {
            What::Call { answer, .. } => {
                let (sum, usage) = (&mut self.usage, answer.usage.unwrap_or_default());
                sum.input = sum.input.saturating_add(usage.input);
                sum.output = sum.output.saturating_add(usage.output);
                sum.cached = sum.cached.saturating_add(usage.cached);
                sum.thoughts = sum.thoughts.saturating_add(usage.thoughts);
                sum.tool = sum.tool.saturating_add(usage.tool);
                sum.total = sum.total.saturating_add(usage.total);
                self.calls += 1;
                self.cost += answer.cost.unwrap_or_default();
                self.priced_calls += u64::from(answer.cost.is_some());
                self.unpriced_calls +=
                    u64::from(answer.cost.is_none() && matches!(work.outcome, Outcome::Ok));
            }
            What::Tool { .. } => {
                self.tools += 1;
                self.tool_errors += u64::from(work.is_error());
            }
            What::Turn { .. } => self.turns += 1,
            What::Overflow => self.overflows += 1,
            _ => {}
        }
    }

    /// `None`, rather than zero, if there were calls and none of them has a price.
    pub fn known_cost(&self) -> Option<f64> {
        (self.priced_calls > 0 || self.unpriced_calls == 0).then_some(self.cost)
    }
}
