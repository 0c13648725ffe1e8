//! What a model call costs at list price. The prices are data: `config/prices.toml`.

use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::{Deserialize, Deserializer, Serialize};

use super::Usage;
use crate::time::UnixTime;

/// USD per million tokens.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Price {
    pub model: String,
    /// The first day, in UTC, on which the price holds.
    #[serde(
        default,
        deserialize_with = "day",
        serialize_with = "day_as_text",
        skip_serializing_if = "Option::is_none"
    )]
    from: Option<Date>,
    #[serde(deserialize_with = "rate")]
    input: f64,
    #[serde(default, deserialize_with = "some_rate", skip_serializing_if = "Option::is_none")]
    cached_input: Option<f64>,
    #[serde(deserialize_with = "rate")]
    output: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    long_context: Option<LongContext>,
}

/// The rates for the whole of a call with more input tokens than `above`.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct LongContext {
    above: u64,
    #[serde(deserialize_with = "rate")]
    input: f64,
    #[serde(default, deserialize_with = "some_rate", skip_serializing_if = "Option::is_none")]
    cached_input: Option<f64>,
    #[serde(deserialize_with = "rate")]
    output: f64,
}

fn rate<'de, D: Deserializer<'de>>(parser: D) -> Result<f64, D::Error> {
    let rate = f64::deserialize(parser)?;
    let is_valid = rate.is_finite() && rate >= 0.0;
    if is_valid {
        Ok(rate)
    } else {
        Err(serde::de::Error::custom("expected USD per million tokens, 0 or more"))
    }
}

fn some_rate<'de, D: Deserializer<'de>>(parser: D) -> Result<Option<f64>, D::Error> {
    rate(parser).map(Some)
}

/// A TOML date, quoted or not.
fn day<'de, D: Deserializer<'de>>(parser: D) -> Result<Option<Date>, D::Error> {
    let text = match toml::Value::deserialize(parser)? {
        toml::Value::String(text) => text,
        toml::Value::Datetime(date) => date.to_string(),
        _ => String::new(),
    };
    text.parse().map(Some).map_err(|_| serde::de::Error::custom("expected a date such as 2027-01-01"))
}

fn day_as_text<S: serde::Serializer>(day: &Option<Date>, out: S) -> Result<S::Ok, S::Error> {
    day.map(|day| day.to_string()).serialize(out)
}

#[derive(Deserialize)]
struct Table {
    prices: Vec<Price>,
}

pub struct Prices {
    users: Vec<Price>,
    built_in: Vec<Price>,
}

impl Prices {
    pub fn new(users: Vec<Price>) -> Result<Self, toml::de::Error> {
        let Table { prices } = toml::from_str(include_str!("../../config/prices.toml"))?;
        Ok(Self { users, built_in: prices })
    }

    /// `None` for a model that has no price at that time.
    pub fn cost(&self, model: &str, at: UnixTime, usage: &Usage) -> Option<f64> {
        let day = TimeZone::UTC.to_datetime(at.timestamp()).date();
        let model = model.rsplit('/').next().unwrap_or(model);
        let holds = |price: &&Price| price.model == model && price.from.is_none_or(|from| from <= day);
        let tables = [&self.users, &self.built_in];
        let price =
            tables.iter().find_map(|table| table.iter().filter(holds).max_by_key(|price| price.from))?;
        let (input, cached, output) = match &price.long_context {
            Some(long) if usage.input > long.above => (long.input, long.cached_input, long.output),
            _ => (price.input, price.cached_input, price.output),
        };
        let cached_tokens = usage.cache_read.min(usage.input_without_tool_prompt());
        let micro_dollars = (usage.input - cached_tokens) as f64 * input
            + cached_tokens as f64 * cached.unwrap_or(input)
            + usage.output as f64 * output;
        Some(micro_dollars / 1e6)
    }
}
