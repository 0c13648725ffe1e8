//! The two things that Anthropic bills apart from a model's listed rates.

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
    Some(call.cost? + hour_write_surcharge(call, log, prices).unwrap_or_default())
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
        let mut models = call.response.model.iter().chain(&call.model);
        let cost = models.find_map(|model| prices.cost(model, log.start(), &input))?;
        Some(cost / usage.input as f64)
    };
    let input_rate = rate(0)?;
    let listed_write_rate = rate(usage.input)?;
    Some(tokens as f64 * (HOUR_WRITE_FACTOR * input_rate - listed_write_rate).max(0.0))
}
