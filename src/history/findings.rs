//! The few things about a session that are worth a sentence at its top.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

use super::time_spent::{TimeSpent, workers};
use super::{Kind, Node, Tree};
use crate::text::format;
use crate::trace::names;

const LARGE_RESULT_TOKENS: u64 = 10_000;
const REPEATED_FAILURES: usize = 3;
const LONG_TIME: Duration = Duration::from_secs(30);
/// Of the session's cost.
const NOTABLE_CACHE_LOSS: f64 = 0.1;
const LEAST_CACHE_LOSS_USD: f64 = 0.01;

#[derive(Serialize)]
pub struct Finding {
    pub text: String,
    /// The span that shows it best.
    pub span_id: String,
}

impl Finding {
    fn new(node: &Node, text: String) -> Self {
        Self { text, span_id: node.id() }
    }
}

pub(super) fn of(tree: &Tree) -> Vec<Finding> {
    let turns: Vec<TimeSpent> = tree.sections().iter().map(|section| TimeSpent::of(section.steps)).collect();
    let findings = [
        large_result(tree),
        repeated_failure(tree),
        slow_tool(tree),
        long_approvals(tree, turns.iter().map(|turn| turn.person).sum()),
        long_retries(tree, turns.iter().map(|turn| turn.retries).sum()),
        cache_losses(tree),
    ];
    findings.into_iter().flatten().collect()
}

fn large_result(tree: &Tree) -> Option<Finding> {
    let (tool, share) =
        tree.costliest_results().into_iter().find(|(_, share)| share.tokens >= LARGE_RESULT_TOKENS)?;
    let mut text = format!("{} added about {} tokens", tool.subject(), format::count(share.tokens));
    if let Some(cost) = share.cost {
        text += &format!(" and has cost about {}", format::dollars(cost));
    }
    Some(Finding::new(tool, text))
}

fn repeated_failure(tree: &Tree) -> Option<Finding> {
    let mut by_command: BTreeMap<(Option<&str>, &str), Vec<&Node>> = BTreeMap::new();
    for tool in tree.spans.iter().filter(|node| node.kind == Kind::Tool && node.is_error()) {
        by_command.entry((tool.text(names::TOOL_NAME), &tool.summary)).or_default().push(tool);
    }
    let failures =
        by_command.into_values().max_by_key(Vec::len).filter(|same| same.len() >= REPEATED_FAILURES)?;
    let first = failures.first()?;
    Some(Finding::new(first, format!("{} failed {} times", first.subject(), failures.len())))
}

fn slow_tool(tree: &Tree) -> Option<Finding> {
    let tools = workers(&tree.spans).filter(|node| node.kind == Kind::Tool && !node.has_inferred_times());
    let slowest = tools.max_by_key(|tool| tool.length()).filter(|tool| tool.length() >= LONG_TIME)?;
    Some(Finding::new(slowest, format!("{} ran for {}", slowest.subject(), slowest.duration())))
}

fn long_approvals(tree: &Tree, waited: Duration) -> Option<Finding> {
    let longest =
        tree.spans.iter().filter(|node| node.waits_for_a_person()).max_by_key(|node| node.length())?;
    (waited >= LONG_TIME)
        .then(|| Finding::new(longest, format!("{} waiting for you", format::duration(waited))))
}

fn long_retries(tree: &Tree, waited: Duration) -> Option<Finding> {
    let first = tree.spans.iter().find(|node| node.is_main_call() && node.is_error())?;
    let text = format!("{} waiting to retry failed calls", format::duration(waited));
    (waited >= LONG_TIME).then(|| Finding::new(first, text))
}

fn cache_losses(tree: &Tree) -> Option<Finding> {
    let misses = tree.cache_misses();
    let (costliest, _) = misses.first()?;
    let lost: f64 = misses.iter().map(|(_, miss)| miss.cost).sum();
    let calls = format::plural(misses.len() as u64, "call");
    let text = format!("{calls} missed the cache, which cost about {}", format::dollars(lost));
    let is_notable = lost >= LEAST_CACHE_LOSS_USD.max(tree.session.sums.dollars() * NOTABLE_CACHE_LOSS);
    is_notable.then(|| Finding::new(costliest, text))
}
