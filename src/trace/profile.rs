//! All that the core knows of an agent.

use std::time::Duration;

pub struct Profile {
    /// Its name in settings and in span names.
    pub name: &'static str,
    /// Its name in the classic span style.
    pub short_title: &'static str,
    /// The prefix of those span attributes that no convention names. A new agent's is `agent`.
    pub namespace: &'static str,
    /// `gen_ai.operation.name` of its model calls.
    pub call_operation: &'static str,
    /// `gen_ai.provider.name`, unless a call names another.
    pub provider: &'static str,
    /// OpenInference's `llm.provider`.
    pub llm_provider: &'static str,
    /// OpenInference's `llm.system`.
    pub llm_system: &'static str,
    /// Long enough for its next batch of logs to arrive.
    pub next_batch: Duration,
    /// The same for the slowest of its releases.
    pub slowest_batch: Duration,
}
