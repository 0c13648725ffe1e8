//! A limit on a day's or a month's model calls.

use jiff::civil::Date;
use serde_json::json;

use super::value::Value;
use crate::text::format;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    Dollars(f64),
    Requests(u64),
}

/// A limit, and the period that it holds for now.
#[derive(Clone, Copy, PartialEq)]
pub struct Budget {
    pub name: &'static str,
    pub first_day: Date,
    pub limit: Limit,
}

impl Value for Limit {
    fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim().to_lowercase();
        let without = |units: &[&str]| units.iter().find_map(|unit| text.strip_suffix(unit)).map(str::trim);
        let dollars = text.strip_prefix('$').or(without(&["dollars", "dollar", "usd"]));
        let dollars = dollars.and_then(|amount| amount.parse::<f64>().ok());
        let requests = without(&["requests", "request"]).and_then(|count| count.parse::<u64>().ok());
        match (dollars, requests) {
            (Some(dollars), _) if dollars.is_finite() && dollars > 0.0 => Ok(Self::Dollars(dollars)),
            (_, Some(requests)) if requests > 0 => Ok(Self::Requests(requests)),
            _ => Err(format!(r#"{text:?} is not an amount such as "5 dollars" or "1000 requests""#)),
        }
    }

    fn shown(&self) -> serde_json::Value {
        match self {
            Self::Dollars(dollars) => json!(format!("{dollars} dollars")),
            Self::Requests(requests) => json!(format!("{requests} requests")),
        }
    }
}

impl Limit {
    /// More than 1 once it is passed.
    pub fn share_used(self, dollars: f64, requests: u64) -> f64 {
        match self {
            Self::Dollars(limit) => dollars / limit,
            Self::Requests(limit) => requests as f64 / limit as f64,
        }
    }

    pub fn describe_use(self, dollars: f64, requests: u64) -> String {
        match self {
            Self::Dollars(limit) => format!("{} of {}", format::dollars(dollars), format::dollars(limit)),
            Self::Requests(limit) => {
                format!("{} of {} requests", format::grouped(requests), format::grouped(limit))
            }
        }
    }
}
