//! What filled the context? All of this is an estimate: no agent counts the tokens of a result.
//!
//! - From one call of a conversation to the next, the input grows by the first call's output and by the
//!   tool results that the second one reads. Those share the rest of the growth by their sizes.
//! - A result keeps its place in the context, and every later call pays for it, until a compression.
//! - A cache holds the start of the input, so a result's place says which rate a call paid for it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::{Kind, Node, Tree};
use crate::text::format;
use crate::trace::{InputRates, Prices, names};

pub const ESTIMATE_NOTE: &str = "These are estimates, worked out from how the input grew between calls.";
/// How many results, and how many cache misses, are worth listing.
pub const LISTED: usize = 20;
/// The input may shrink a little without a compression, as when earlier thoughts are left out.
const COMPRESSED_BELOW: f64 = 0.9;
/// Providers do not cache less.
const LEAST_CACHED_TOKENS: u64 = 4096;

#[derive(Clone, Copy)]
pub struct Share {
    pub tokens: u64,
    /// The calls that have carried it, the one that first read it included.
    pub calls: u64,
    /// `None` if none of those has a price.
    pub cost: Option<f64>,
}

/// Most of what the call before had sent was paid for again.
#[derive(Clone, Copy)]
pub struct CacheMiss {
    pub tokens: u64,
    /// Above what they would have cost from the cache.
    pub cost: f64,
}

struct Call<'a> {
    node: &'a Node,
    input: u64,
    output: u64,
    /// Where in the input the part from the cache ends, and where the part that was written to it.
    cached_until: u64,
    written_until: u64,
    rates: Option<InputRates>,
}

/// A tool's result.
struct Carried {
    place: usize,
    position: Range<u64>,
    share: Share,
}

#[derive(Default)]
struct Estimates {
    results: Vec<Carried>,
    cache_misses: Vec<(usize, CacheMiss)>,
    after_compression: Vec<usize>,
}

impl Tree {
    pub fn costliest_results(&self) -> Vec<(&Node, Share)> {
        let mut results: Vec<_> = self.spans.iter().filter_map(|node| Some((node, node.share?))).collect();
        results.retain(|(_, share)| share.tokens > 0);
        results.sort_by_key(|(_, share)| Reverse(((share.cost.unwrap_or(0.0) * 1e9) as u64, share.tokens)));
        results
    }

    /// The costliest first.
    pub fn cache_misses(&self) -> Vec<(&Node, CacheMiss)> {
        let mut misses: Vec<_> =
            self.spans.iter().filter_map(|node| Some((node, node.cache_miss?))).collect();
        misses.sort_by(|(_, a), (_, b)| b.cost.total_cmp(&a.cost));
        misses
    }
}

impl Share {
    pub fn shown_cost(&self) -> String {
        format::cost(self.cost, 0)
    }
}

pub(super) fn add(spans: &mut [Node], prices: &Prices) {
    let mut estimates = Estimates::default();
    let tools = spans.iter().enumerate().filter(|(_, node)| node.kind == Kind::Tool);
    let tools = tools.map(|(place, node)| (&*node.span.span_id, (place, node))).collect();
    for conversation in conversations(spans) {
        estimates.follow(&conversation, &tools, prices);
    }
    for result in estimates.results {
        if let Some(tool) = spans.get_mut(result.place) {
            tool.share = Some(result.share);
        }
    }
    for (place, miss) in estimates.cache_misses {
        if let Some(call) = spans.get_mut(place) {
            call.cache_miss = Some(miss);
        }
    }
    for place in estimates.after_compression {
        if let Some(call) = spans.get_mut(place) {
            call.follows_compression = true;
        }
    }
}

/// The model calls of the main agent and of each subagent, which has a context of its own. Each is in order.
fn conversations(spans: &[Node]) -> impl Iterator<Item = Vec<(usize, &Node)>> {
    let mut by_subagent: BTreeMap<Option<&str>, Vec<(usize, &Node)>> = BTreeMap::new();
    let mut ancestors: Vec<&Node> = Vec::new();
    for (place, node) in spans.iter().enumerate() {
        ancestors.truncate(node.depth);
        if node.kind == Kind::Llm && node.failure().is_none() {
            let subagent = ancestors.iter().rev().find_map(|ancestor| ancestor.text(names::GEN_AI_AGENT_ID));
            by_subagent.entry(subagent).or_default().push((place, node));
        }
        ancestors.push(node);
    }
    by_subagent.into_values().map(|mut calls| {
        calls.sort_by_key(|(_, node)| node.start());
        calls
    })
}

type Tools<'a> = HashMap<&'a [u8], (usize, &'a Node)>;

impl Estimates {
    fn follow(&mut self, conversation: &[(usize, &Node)], tools: &Tools<'_>, prices: &Prices) {
        let mut carried: Vec<Carried> = Vec::new();
        let mut previous: Option<Call<'_>> = None;
        let mut was_summarised = false;
        for &(place, node) in conversation {
            was_summarised |= is_compression(node);
            let Some(call) = Call::of(node, prices) else { continue };
            match &previous {
                Some(previous) if was_summarised || call.is_much_shorter_than(previous) => {
                    self.results.append(&mut carried);
                    self.after_compression.push(place);
                }
                Some(previous) => {
                    carried.extend(share_growth(previous, &call, tools));
                    self.cache_misses.extend(call.cache_miss(previous).map(|miss| (place, miss)));
                }
                None => {}
            }
            carried.iter_mut().for_each(|result| result.charge(&call));
            previous = Some(call);
            was_summarised = false;
        }
        self.results.append(&mut carried);
    }
}

fn is_compression(call: &Node) -> bool {
    call.text(names::ROLE).is_some_and(|role| role.contains("compress") || role.contains("compact"))
}

fn share_growth(previous: &Call<'_>, call: &Call<'_>, tools: &Tools<'_>) -> Vec<Carried> {
    let read = call.node.span.links.iter().filter_map(|link| tools.get(&*link.span_id));
    let mut sizes: Vec<(usize, u128)> = read.map(|&(place, tool)| (place, size_of(tool).into())).collect();
    if sizes.iter().all(|(_, size)| *size == 0) {
        sizes.iter_mut().for_each(|(_, size)| *size = 1);
    }
    let total_size: u128 = sizes.iter().map(|(_, size)| size).sum();
    let first = previous.input.saturating_add(previous.output).min(call.input);
    let growth = call.input - first;

    // The ends are rounded and not the lengths, so that the shares add up to the growth.
    let mut results = Vec::new();
    let mut size_so_far = 0;
    let mut start = first;
    for (place, size) in sizes {
        size_so_far += size;
        let end =
            first + ((growth as f64 * size_so_far as f64 / total_size as f64).round() as u64).min(growth);
        let share = Share { tokens: end - start, calls: 0, cost: None };
        results.push(Carried { place, position: start..end, share });
        start = end;
    }
    results
}

/// The model is told a failure in place of a result.
fn size_of(tool: &Node) -> u64 {
    let text = tool.text(names::OUTPUT).or(tool.failure()).unwrap_or_default();
    tool.count(names::TOOL_RESULT_SIZE).unwrap_or(text.chars().count() as u64)
}

impl Carried {
    fn charge(&mut self, call: &Call<'_>) {
        self.share.calls += 1;
        if let Some(cost) = call.cost_of(&self.position) {
            *self.share.cost.get_or_insert(0.0) += cost;
        }
    }
}

impl<'a> Call<'a> {
    fn of(node: &'a Node, prices: &Prices) -> Option<Self> {
        let input =
            node.count(names::INPUT_TOKENS).filter(|input| *input > 0 && node.is_conversation_call())?;
        let count = |name| node.count(name).unwrap_or(0);
        let mut models =
            [names::RESPONSE_MODEL, names::REQUEST_MODEL].into_iter().filter_map(|name| node.text(name));
        Some(Self {
            node,
            input,
            output: count(names::OUTPUT_TOKENS),
            cached_until: count(names::CACHE_READ_TOKENS),
            written_until: count(names::CACHE_READ_TOKENS).saturating_add(count(names::CACHE_WRITE_TOKENS)),
            rates: models.find_map(|model| prices.input_rates(model, node.start(), input)),
        })
    }

    fn is_much_shorter_than(&self, previous: &Self) -> bool {
        (self.input as f64) < previous.input as f64 * COMPRESSED_BELOW
    }

    /// What it paid for this stretch of its input.
    fn cost_of(&self, position: &Range<u64>) -> Option<f64> {
        let rates = self.rates?;
        let within =
            |start: u64, end: u64| position.end.min(end).saturating_sub(position.start.max(start)) as f64;
        let read = within(0, self.cached_until) * rates.cache_read;
        let written = within(self.cached_until, self.written_until) * rates.cache_write;
        Some(read + written + within(self.written_until, u64::MAX) * rates.plain)
    }

    fn cache_miss(&self, previous: &Self) -> Option<CacheMiss> {
        let repeated = previous.input.min(self.input);
        if repeated < LEAST_CACHED_TOKENS || self.cached_until >= repeated / 2 {
            return None;
        }
        let tokens = repeated - self.cached_until;
        let cost = self.cost_of(&(self.cached_until..repeated))? - tokens as f64 * self.rates?.cache_read;
        (cost > 0.0).then_some(CacheMiss { tokens, cost })
    }
}
