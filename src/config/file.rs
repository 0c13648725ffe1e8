//! The TOML file.

mod save;

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use toml::{Spanned, Value};

use super::routes::Destination;
use super::value::Shape;
use super::{Given, Origin, SPECS, suggestion};
use crate::cost::Price;
use crate::text::file::TextFile;

/// Read from the file itself, so that an error inside an entry has its own line.
#[derive(Deserialize)]
struct Tables {
    #[serde(default, rename = "destinations")]
    _destinations: Vec<Destination>,
    #[serde(default, rename = "prices")]
    _prices: Vec<Price>,
}

pub(super) fn read(path: &Path) -> Result<BTreeMap<&'static str, Given>> {
    let text =
        TextFile::read(path).with_context(|| format!("cannot read the config file {}", path.display()))?.text;
    parse(&text, path)
}

fn parse(text: &str, path: &Path) -> Result<BTreeMap<&'static str, Given>> {
    let origin = |offset: usize| {
        let line = 1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
        Origin::File { path: path.to_owned(), line }
    };
    // Not the error's own text, which quotes the line and any secret on it.
    let located = |error: toml::de::Error| {
        anyhow!("{}: {}", origin(error.span().unwrap_or_default().start), with_suggestion(error.message()))
    };
    let entries: BTreeMap<Spanned<String>, Value> = toml::from_str(text).map_err(located)?;
    toml::from_str::<Tables>(text).map_err(located)?;
    let mut given = BTreeMap::new();
    for (key, value) in entries {
        let (origin, key) = (origin(key.span().start), key.into_inner());
        let Some(spec) = SPECS.iter().find(|spec| spec.name == key) else {
            bail!(
                "{origin}: `{key}` is not a setting{}",
                suggestion(&key, SPECS.iter().map(|spec| spec.name))
            );
        };
        let example = if spec.default.is_empty() { empty(spec.shape) } else { spec.default };
        let text = as_text(&value, spec.shape).with_context(|| {
            format!("{origin}: {key} cannot be this {}; expected a value like {example}", value.type_str())
        })?;
        given.insert(spec.name, Given { text, origin });
    }
    Ok(given)
}

/// Adds the closest name to serde's "unknown field `a`, expected one of `b`, `c`".
fn with_suggestion(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    match quoted.next().filter(|_| message.starts_with("unknown ")) {
        Some(wrong) => format!("{message}{}", suggestion(wrong, quoted)),
        None => message.to_owned(),
    }
}

/// The value as a flag would give it.
fn as_text(value: &Value, shape: Shape) -> Option<String> {
    let lines = |lines: Option<Vec<String>>| lines.map(|lines| lines.join("\n"));
    match (value, shape) {
        (_, Shape::Tables) => Some(value.to_string()),
        (Value::String(text), _) => Some(text.clone()),
        (Value::Array(list), Shape::List) => {
            lines(list.iter().map(|item| as_text(item, Shape::Text)).collect())
        }
        (Value::Table(table), Shape::Pairs) => lines(pairs("", table)),
        (Value::Array(_) | Value::Table(_), _) => None,
        _ => Some(value.to_string()),
    }
}

/// TOML reads `deployment.environment = "x"` as a nested table, where the user means one dotted name.
fn pairs(prefix: &str, table: &toml::Table) -> Option<Vec<String>> {
    let mut lines = Vec::new();
    for (name, value) in table {
        match value {
            Value::Table(inner) => lines.extend(pairs(&format!("{prefix}{name}."), inner)?),
            _ => lines.push(format!(
                "{prefix}{name}={}",
                utf8_percent_encode(&as_text(value, Shape::Text)?, NON_ALPHANUMERIC)
            )),
        }
    }
    Some(lines)
}

fn empty(shape: Shape) -> &'static str {
    match shape {
        Shape::List | Shape::Tables => "[]",
        Shape::Pairs => "{}",
        _ => "\"\"",
    }
}

/// The text of `config/config.toml`.
pub fn default_file() -> String {
    let mut file = String::from("# Every setting with its default. Remove the # before one to change it.\n");
    for spec in SPECS {
        let help: String = spec.help.lines().map(|line| format!("#{line}\n")).collect();
        let value = match spec.shape {
            _ if spec.default.is_empty() => empty(spec.shape).to_owned(),
            Shape::Text => format!("{:?}", spec.default),
            _ => spec.default.to_owned(),
        };
        file += &format!("\n{help}#{} = {value}\n", spec.name);
    }
    file
}
