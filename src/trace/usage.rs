//! Token counts, and their sums.

use super::{Kind, Outcome, Span};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Usage {
    /// Includes `cache_read`, `cache_write` and `tool_prompt`.
    pub input: u64,
    /// Includes `reasoning`.
    pub output: u64,
    pub cache_read: u64,
    pub cache_write: u64,
    pub reasoning: u64,
    /// Input that the provider's own tools added.
    pub tool_prompt: u64,
    pub total: u64,
}

impl Usage {
    fn add(&mut self, other: Self) {
        self.input = self.input.saturating_add(other.input);
        self.output = self.output.saturating_add(other.output);
        self.cache_read = self.cache_read.saturating_add(other.cache_read);
        self.cache_write = self.cache_write.saturating_add(other.cache_write);
        self.reasoning = self.reasoning.saturating_add(other.reasoning);
        self.tool_prompt = self.tool_prompt.saturating_add(other.tool_prompt);
        self.total = self.total.saturating_add(other.total);
    }

    pub fn input_without_tool_prompt(&self) -> u64 {
        self.input.saturating_sub(self.tool_prompt)
    }

    pub fn output_without_reasoning(&self) -> u64 {
        self.output.saturating_sub(self.reasoning)
    }
}

/// The sums over all that lies in a session, turn or subagent.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub usage: Usage,
    pub cost: f64,
    pub priced_calls: u64,
    /// Answered calls that `cost` leaves out, because their price or their token counts are unknown.
    pub unpriced_calls: u64,
    pub calls: u64,
    pub tools: u64,
    pub tool_errors: u64,
    pub turns: u64,
    pub overflows: u64,
}

impl Totals {
    pub fn add(&mut self, span: &Span) {
        match &span.kind {
            Kind::Call(call) => {
                self.calls += 1;
                self.usage.add(call.response.usage.unwrap_or_default());
                if let Some(cost) = call.cost {
                    self.cost += cost;
                    self.priced_calls += 1;
                } else if span.outcome == Outcome::Ok {
                    self.unpriced_calls += 1;
                }
            }
            Kind::Tool(_) => {
                self.tools += 1;
                self.tool_errors += u64::from(span.is_error());
            }
            Kind::Turn(turn) => self.turns += u64::from(!turn.is_continued),
            Kind::Overflow => self.overflows += 1,
            _ => {}
        }
    }

    /// `None`, rather than zero, if there were calls and none of them has a price.
    pub fn known_cost(&self) -> Option<f64> {
        (self.priced_calls > 0 || self.unpriced_calls == 0).then_some(self.cost)
    }
}
