//! The types that settings have, and how each is read from text.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::num::{NonZeroU32, NonZeroU64};
use std::path::PathBuf;

use clap::ValueEnum;
use http::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode_str;
use regex_lite::Regex;
use reqwest::Url;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::suggestion::suggestion;

const HIDDEN: &str = "(hidden)";

/// How a setting is written in the file.
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Text,
    Number,
    Switch,
    List,
    Pairs,
    Tables,
}

pub trait Value: Sized {
    const SHAPE: Shape = Shape::Text;
    /// A list has one element a line. An error never quotes what may be a secret.
    fn parse(text: &str) -> Result<Self, String>;
    fn shown(&self) -> serde_json::Value;
}

macro_rules! numbers {
    ($($type:ty),*) => {$(
        impl Value for $type {
            const SHAPE: Shape = Shape::Number;

            fn parse(text: &str) -> Result<Self, String> {
                text.trim().parse().map_err(|_| {
                    format!("{text:?} is not a whole number from {} to {}", Self::MIN, Self::MAX)
                })
            }

            fn shown(&self) -> serde_json::Value {
                json!(self)
            }
        }
    )*};
}
numbers!(u16, u32, u64, NonZeroU32, NonZeroU64);

/// A setting that is one of a few names.
pub trait Choice: ValueEnum {}

impl<T: Choice> Value for T {
    fn parse(text: &str) -> Result<Self, String> {
        if let Ok(choice) = T::from_str(text.trim(), true) {
            return Ok(choice);
        }
        let choices: Vec<_> = T::value_variants().iter().filter_map(T::to_possible_value).collect();
        let names: Vec<&str> = choices.iter().map(|choice| choice.get_name()).collect();
        let hint = suggestion(text, names.iter().copied());
        Err(format!("{text:?} is not one of {}{hint}", names.join(", ")))
    }

    fn shown(&self) -> serde_json::Value {
        json!(self.to_possible_value().as_ref().map(|choice| choice.get_name()))
    }
}

/// One entry of a setting that the file writes as `[[name]]`.
pub trait Table: Serialize + DeserializeOwned {}

impl<T: Table> Value for Vec<T> {
    const SHAPE: Shape = Shape::Tables;

    fn parse(text: &str) -> Result<Self, String> {
        if text.is_empty() {
            return Ok(Vec::new());
        }
        let list = toml::de::ValueDeserializer::parse(text);
        list.and_then(Self::deserialize).map_err(|error| error.message().to_owned())
    }

    fn shown(&self) -> serde_json::Value {
        json!(self)
    }
}

impl<T: Value> Value for Option<T> {
    fn parse(text: &str) -> Result<Self, String> {
        if text.is_empty() { Ok(None) } else { T::parse(text).map(Some) }
    }

    fn shown(&self) -> serde_json::Value {
        self.as_ref().map_or(json!(""), T::shown)
    }
}

impl Value for bool {
    const SHAPE: Shape = Shape::Switch;

    fn parse(text: &str) -> Result<Self, String> {
        match &*text.trim().to_lowercase() {
            "1" | "true" | "yes" | "on" => Ok(true),
            "0" | "false" | "no" | "off" => Ok(false),
            _ => Err(format!("{text:?} is neither true nor false")),
        }
    }

    fn shown(&self) -> serde_json::Value {
        json!(self)
    }
}

impl Value for IpAddr {
    fn parse(text: &str) -> Result<Self, String> {
        match text.trim().trim_matches(['[', ']']) {
            "localhost" => Ok(Ipv4Addr::LOCALHOST.into()),
            address => {
                address.parse().map_err(|_| format!("{text:?} is not an IP address such as 127.0.0.1"))
            }
        }
    }

    fn shown(&self) -> serde_json::Value {
        json!(self)
    }
}

impl Value for PathBuf {
    fn parse(text: &str) -> Result<Self, String> {
        Ok(text.into())
    }

    fn shown(&self) -> serde_json::Value {
        json!(self.to_string_lossy())
    }
}

fn elements(text: &str) -> impl Iterator<Item = &str> {
    text.split([',', '\n']).map(str::trim).filter(|element| !element.is_empty())
}

impl Value for Vec<String> {
    const SHAPE: Shape = Shape::List;

    fn parse(text: &str) -> Result<Self, String> {
        Ok(elements(text).map(str::to_owned).collect())
    }

    fn shown(&self) -> serde_json::Value {
        json!(self)
    }
}

impl Value for Vec<Regex> {
    const SHAPE: Shape = Shape::List;

    fn parse(text: &str) -> Result<Self, String> {
        let mut patterns = Vec::new();
        for line in text.lines().filter(|line| !line.is_empty()) {
            let number = patterns.len() + 1;
            let pattern = Regex::new(line).map_err(|error| format!("pattern {number}: {error}"))?;
            patterns.push(pattern);
        }
        Ok(patterns)
    }

    /// A pattern may be the secret itself.
    fn shown(&self) -> serde_json::Value {
        json!(vec![HIDDEN; self.len()])
    }
}

pub struct Secret(pub String);

impl Value for Secret {
    fn parse(text: &str) -> Result<Self, String> {
        let secret = text.trim();
        // It must fit in an HTTP header.
        if secret.is_empty() || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("use printable ASCII with no spaces".to_owned());
        }
        Ok(Self(secret.to_owned()))
    }

    fn shown(&self) -> serde_json::Value {
        json!(HIDDEN)
    }
}

pub struct Link(pub String);

impl Value for Link {
    fn parse(text: &str) -> Result<Self, String> {
        if !text.starts_with("http://") && !text.starts_with("https://") {
            return Err("it must start with http:// or https://".to_owned());
        }
        Ok(Self(text.to_owned()))
    }

    fn shown(&self) -> serde_json::Value {
        json!(self.0)
    }
}

/// A collector's URL, or nowhere.
#[derive(Clone, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub struct Address(pub Option<Url>);

impl Value for Address {
    fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.eq_ignore_ascii_case("none") {
            return Ok(Self(None));
        }
        match Url::parse(text) {
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(Self(Some(url))),
            _ => Err("expected a URL such as http://127.0.0.1:4318, or \"none\"".to_owned()),
        }
    }

    fn shown(&self) -> serde_json::Value {
        json!(self)
    }
}

impl TryFrom<String> for Address {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::parse(&text)
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        address.0.as_ref().map_or("none".to_owned(), shown_url)
    }
}

/// Without the user, the password and the query, any of which may be a credential.
pub fn shown_url(url: &Url) -> String {
    format!("{}{}", url.origin().ascii_serialization(), url.path().trim_end_matches('/'))
}

/// The URL's host as an IP address, if that takes no DNS lookup.
pub fn host_ip(url: &Url) -> Option<IpAddr> {
    let host = url.host_str()?.trim_end_matches('.');
    if host.ends_with(".localhost") {
        return Some(Ipv4Addr::LOCALHOST.into());
    }
    let ip = IpAddr::parse(host).ok()?;
    Some(ip.to_canonical())
}

/// `name=value` pairs in the format of OpenTelemetry's variables.
#[derive(Default)]
pub struct Pairs(pub BTreeMap<String, String>);

impl Value for Pairs {
    const SHAPE: Shape = Shape::Pairs;

    fn parse(text: &str) -> Result<Self, String> {
        let mut pairs = BTreeMap::new();
        for element in elements(text) {
            let pair = element.split_once('=').filter(|(name, _)| !name.is_empty());
            let (name, encoded) = pair.ok_or("expected name=value,name=value")?;
            let value = percent_decode_str(encoded.trim()).decode_utf8_lossy();
            pairs.insert(name.trim().to_owned(), value.into_owned());
        }
        Ok(Self(pairs))
    }

    fn shown(&self) -> serde_json::Value {
        json!(self.0)
    }
}

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(try_from = "toml::Value", into = "BTreeMap<String, &'static str>")]
pub struct Headers(pub HeaderMap);

impl Headers {
    fn from_pairs(pairs: BTreeMap<String, String>) -> Result<Self, String> {
        let mut headers = HeaderMap::new();
        for (name, value) in pairs {
            let name = HeaderName::try_from(name)
                .map_err(|_| "a header's name has a character that HTTP forbids")?;
            let mut value = HeaderValue::try_from(value)
                .map_err(|_| format!("the value of {name} has a control character"))?;
            value.set_sensitive(true);
            headers.append(name, value);
        }
        Ok(Self(headers))
    }
}

/// Not straight from a map, because serde's error would quote the secret.
impl TryFrom<toml::Value> for Headers {
    type Error = String;

    fn try_from(table: toml::Value) -> Result<Self, String> {
        Self::from_pairs(table.try_into().map_err(|_| "expected headers = { name = \"value\" }")?)
    }
}

impl From<Headers> for BTreeMap<String, &'static str> {
    fn from(headers: Headers) -> Self {
        headers.0.keys().map(|name| (name.to_string(), HIDDEN)).collect()
    }
}

impl Value for Headers {
    const SHAPE: Shape = Shape::Pairs;

    fn parse(text: &str) -> Result<Self, String> {
        Self::from_pairs(Pairs::parse(text)?.0)
    }

    fn shown(&self) -> serde_json::Value {
        json!(self)
    }
}
