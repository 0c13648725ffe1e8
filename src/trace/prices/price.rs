//! A `[[prices]]` entry.

use jiff::civil::Date;
use serde::{Deserialize, Deserializer, Serialize};

use super::Rates;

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
    #[serde(default, deserialize_with = "some_rate", skip_serializing_if = "Option::is_none")]
    cache_write: Option<f64>,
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
    #[serde(default, deserialize_with = "some_rate", skip_serializing_if = "Option::is_none")]
    cache_write: Option<f64>,
    #[serde(deserialize_with = "rate")]
    output: f64,
}

/// The model's newest entry that holds on that day.
pub(super) fn find<'p>(prices: &'p [Price], model: &str, day: Date) -> Option<&'p Price> {
    let holding =
        prices.iter().filter(|price| price.model == model && price.from.is_none_or(|from| from <= day));
    holding.max_by_key(|price| price.from)
}

impl Price {
    pub(super) fn rates(&self, input_tokens: u64) -> Rates {
        match &self.long_context {
            Some(long) if input_tokens > long.above => Rates {
                input: long.input,
                cache_read: long.cached_input,
                cache_write: long.cache_write,
                output: long.output,
            },
            _ => Rates {
                input: self.input,
                cache_read: self.cached_input,
                cache_write: self.cache_write,
                output: self.output,
            },
        }
    }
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
