//! What a model call costs at list price.
//!
//! The user's prices come first, then our own in `config/prices.toml`, then the table from genai-prices.

mod price;
mod table;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use jiff::tz::TimeZone;
use serde::Deserialize;

use super::Usage;
use crate::time::UnixTime;
pub use price::Price;
use table::Table;

/// USD per million tokens. The cache costs the same as other input unless it has a rate.
#[derive(Clone, Copy)]
struct Rates {
    input: f64,
    cache_read: Option<f64>,
    cache_write: Option<f64>,
    output: f64,
}

impl Rates {
    fn cost(self, usage: &Usage) -> f64 {
        let cacheable = usage.input_without_tool_prompt();
        let read = usage.cache_read.min(cacheable);
        let written = usage.cache_write.min(cacheable - read);
        let micro_dollars = (usage.input - read - written) as f64 * self.input
            + read as f64 * self.cache_read.unwrap_or(self.input)
            + written as f64 * self.cache_write.unwrap_or(self.input)
            + usage.output as f64 * self.output;
        micro_dollars / 1e6
    }
}

/// USD for one token of input.
#[derive(Clone, Copy)]
pub struct InputRates {
    pub plain: f64,
    pub cache_read: f64,
    pub cache_write: f64,
}

/// `config/prices.toml`.
#[derive(Deserialize)]
struct Additions {
    aliases: BTreeMap<String, String>,
    prices: Vec<Price>,
}

pub struct Prices {
    users: Vec<Price>,
    additions: Additions,
    table: Table,
}

impl Prices {
    pub fn new(users: Vec<Price>) -> Result<Self, toml::de::Error> {
        let additions = toml::from_str(include_str!("../../../config/prices.toml"))?;
        Ok(Self { users, additions, table: Table::default() })
    }

    /// Where the built-in table is from, and its date.
    pub fn source() -> &'static str {
        table::source()
    }

    /// `None` for a model that has no price at that time.
    pub fn cost(&self, model: &str, at: UnixTime, usage: &Usage) -> Option<f64> {
        Some(self.rates(model, at, usage.input)?.cost(usage))
    }

    /// Those of a call with this many input tokens.
    pub fn input_rates(&self, model: &str, at: UnixTime, input_tokens: u64) -> Option<InputRates> {
        let rates = self.rates(model, at, input_tokens)?;
        Some(InputRates {
            plain: rates.input / 1e6,
            cache_read: rates.cache_read.unwrap_or(rates.input) / 1e6,
            cache_write: rates.cache_write.unwrap_or(rates.input) / 1e6,
        })
    }

    fn rates(&self, model: &str, at: UnixTime, input_tokens: u64) -> Option<Rates> {
        let day = TimeZone::UTC.to_datetime(at.timestamp()).date();
        let bare = model.rsplit('/').next().unwrap_or(model);
        let lowercase = bare.to_ascii_lowercase();
        let listed = self.additions.aliases.get(&lowercase).unwrap_or(&lowercase);
        let users = [model, bare, listed].into_iter().find_map(|name| price::find(&self.users, name, day));
        match users.or_else(|| price::find(&self.additions.prices, listed, day)) {
            Some(price) => Some(price.rates(input_tokens)),
            None => self.table.rates(listed, day, input_tokens),
        }
    }
}
