//! What the listed rates miss: fast mode, the one-hour cache, and Bedrock's names for models.

use super::log::Log;
use crate::trace::{Call, Prices, Usage};

/// A write to the one-hour cache costs this many times the input rate. The listed rate is for five minutes.
const HOUR_WRITE_FACTOR: f64 = 2.0;

/// The cost of a call that has been priced at the listed rates.
pub fn corrected(call: &Call, log: &Log<'_>, prices: &Prices) -> Option<f64> {
    if log.text("speed") == Some("fast") {
        // No table has the rates of fast mode, so the CLI's own figure is the best there is.
        return log.attributes.number("cost_usd").filter(|cost| (0.0..1e6).contains(cost));
    }
    let listed = call.cost.or_else(|| listed_cost(call, &call.response.usage?, log, prices))?;
    Some(listed + hour_write_surcharge(call, log, prices).unwrap_or_default())
}

fn listed_cost(call: &Call, usage: &Usage, log: &Log<'_>, prices: &Prices) -> Option<f64> {
    let names = call.response.model.iter().chain(&call.model).map(String::as_str);
    let mut models = names.clone().chain(names.filter_map(model_on_bedrock));
    models.find_map(|model| prices.cost(model, log.start(), usage))
}

/// The model in an id such as `us.anthropic.claude-sonnet-4-5-20250929-v1:0`.
fn model_on_bedrock(id: &str) -> Option<&str> {
    let (_, versioned) = id.split_once("anthropic.")?;
    versioned.split("-v").next()
}

fn hour_write_surcharge(call: &Call, log: &Log<'_>, prices: &Prices) -> Option<f64> {
    let usage = call.response.usage?;
    let tokens = log.count("cache_creation_1h_tokens")?.min(usage.cache_write);
    if tokens == 0 {
        return None;
    }
    // Rates can depend on the size of the input, so they are taken from an input of this size.
    let rate = |cache_write: u64| {
        let input = Usage { input: usage.input, cache_write, ..Usage::default() };
        Some(listed_cost(call, &input, log, prices)? / usage.input as f64)
    };
    let input_rate = rate(0)?;
    let listed_write_rate = rate(usage.input)?;
    Some(tokens as f64 * (HOUR_WRITE_FACTOR * input_rate - listed_write_rate).max(0.0))
}
