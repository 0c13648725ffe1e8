//! The TOML file.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use toml::{Spanned, Value};

use super::destination::Destination;
use super::origin::{Given, Origin};
use super::settings::SPECS;
use super::suggestion::suggestion;
use super::value::Shape;
use crate::text::file::TextFile;
use crate::trace::Price;

/// Read from the file itself, so that an error inside an entry has its own line.
#[derive(Deserialize)]
struct Tables {
    #[serde(default, rename = "destinations")]
    _destinations: Vec<Destination>,
    #[serde(default, rename = "prices")]
    _prices: Vec<Price>,
}

pub(super) fn read(path: &Path) -> Result<BTreeMap<&'static str, Given>> {
    let file =
        TextFile::read(path).with_context(|| format!("cannot read the config file {}", path.display()))?;
    parse(&file.text, path)
}

pub(super) fn parse(text: &str, path: &Path) -> Result<BTreeMap<&'static str, Given>> {
    let entries: BTreeMap<Spanned<String>, Value> =
        toml::from_str(text).map_err(|error| locate(&error, text, path))?;
    toml::from_str::<Tables>(text).map_err(|error| locate(&error, text, path))?;
    let mut given = BTreeMap::new();
    for (key, value) in entries {
        let origin = origin_at(key.span().start, text, path);
        let key = key.into_inner();
        let Some(spec) = SPECS.iter().find(|spec| spec.name == key) else {
            let hint = suggestion(&key, SPECS.iter().map(|spec| spec.name));
            bail!("{origin}: `{key}` is not a setting{hint}");
        };
        let Some(text) = as_text(&value, spec.shape) else {
            let example = if spec.default.is_empty() { empty_value(spec.shape) } else { spec.default };
            bail!("{origin}: {key} cannot be this {}; expected a value like {example}", value.type_str());
        };
        given.insert(spec.name, Given { text, origin });
    }
    Ok(given)
}

fn origin_at(offset: usize, text: &str, path: &Path) -> Origin {
    let newlines = text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
    Origin::File { path: path.to_owned(), line: newlines + 1 }
}

/// Names the file and the line. The error's own text would quote the line, and any secret on it.
fn locate(error: &toml::de::Error, text: &str, path: &Path) -> anyhow::Error {
    let origin = origin_at(error.span().unwrap_or_default().start, text, path);
    anyhow!("{origin}: {}", with_suggestion(error.message()))
}

/// Adds the closest name to serde's "unknown field `a`, expected one of `b`, `c`".
fn with_suggestion(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    if message.starts_with("unknown ")
        && let Some(wrong) = quoted.next()
    {
        return format!("{message}{}", suggestion(wrong, quoted));
    }
    message.to_owned()
}

/// The value as a flag would give it.
fn as_text(value: &Value, shape: Shape) -> Option<String> {
    match (value, shape) {
        (_, Shape::Tables) => Some(value.to_string()),
        (Value::String(text), _) => Some(text.clone()),
        (Value::Array(list), Shape::List) => {
            let lines: Option<Vec<String>> = list.iter().map(|item| as_text(item, Shape::Text)).collect();
            Some(lines?.join("\n"))
        }
        (Value::Table(table), Shape::Pairs) => Some(pair_lines("", table)?.join("\n")),
        (Value::Array(_) | Value::Table(_), _) => None,
        _ => Some(value.to_string()),
    }
}

/// TOML reads `deployment.environment = "x"` as a nested table, where the user means one dotted name.
fn pair_lines(prefix: &str, table: &toml::Table) -> Option<Vec<String>> {
    let mut lines = Vec::new();
    for (name, value) in table {
        if let Value::Table(inner) = value {
            lines.extend(pair_lines(&format!("{prefix}{name}."), inner)?);
        } else {
            let text = as_text(value, Shape::Text)?;
            let encoded = utf8_percent_encode(&text, NON_ALPHANUMERIC);
            lines.push(format!("{prefix}{name}={encoded}"));
        }
    }
    Some(lines)
}

fn empty_value(shape: Shape) -> &'static str {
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
            _ if spec.default.is_empty() => empty_value(spec.shape).to_owned(),
            Shape::Text => format!("{:?}", spec.default),
            Shape::List => format!("[{:?}]", spec.default),
            _ => spec.default.to_owned(),
        };
        file += &format!("\n{help}#{} = {value}\n", spec.name);
    }
    file
}
