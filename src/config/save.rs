//! Writes settings into the text of the config file, keeping all else as it is written.

use anyhow::{Context, Result, anyhow};
use toml_edit::{Array, DocumentMut, InlineTable, Item, Key, Value};

use super::load::Config;
use super::origin::{Given, Origin};
use super::settings::{SPECS, Settings, Spec};
use super::value::{Pairs, Shape, Value as _};
use super::{file, paths};

/// The keys of a destination that name files.
const PATH_KEYS: [&str; 3] = ["certificate", "client_certificate", "client_key"];

/// The config file with the settings of this command line.
pub struct Revision {
    pub text: String,
    /// The settings whose values in the file change.
    pub changed: Vec<&'static str>,
}

impl Config {
    /// Sets a setting as its flag would.
    pub fn choose(&mut self, name: &'static str, text: &str) -> Result<()> {
        let origin = Origin::Flag(name.replace('_', "-"));
        self.given.insert(name, Given { text: text.to_owned(), origin });
        self.settings = Settings::parse(&self.given)?;
        Ok(())
    }

    /// Puts the settings from flags and from our own variables into the file's `text`.
    pub fn revise(&self, text: &str) -> Result<Revision> {
        let before = file::parse(text, &self.file)?;
        // Not the error's own text, which quotes the line and any secret on it.
        let mut document: DocumentMut =
            text.parse().map_err(|error: toml_edit::TomlError| anyhow!("{}", error.message()))?;
        let mut changed = Vec::new();
        for (spec, given) in self.given_to_this_command() {
            let value =
                self.to_toml(spec.shape, given).with_context(|| format!("cannot save {}", spec.name))?;
            // Read back, so that two spellings of one value are the same.
            let after = file::parse(&format!("{} = {value}", spec.name), &self.file)?;
            if before.get(spec.name).map(|old| &old.text) != after.get(spec.name).map(|new| &new.text) {
                set(&mut document, spec.name, value);
                changed.push(spec.name);
            }
        }
        if changed.is_empty() {
            return Ok(Revision { text: text.to_owned(), changed });
        }
        let mut revised = document.to_string();
        if text.contains("\r\n") {
            revised = revised.replace("\r\n", "\n").replace('\n', "\r\n");
        }
        Ok(Revision { text: revised, changed })
    }

    /// Takes the saved settings as the file's from now on, so that the service and the hooks follow later
    /// edits of the file. Returns those that a variable would override, each with that variable.
    pub fn rely_on_file(&mut self, text: &str) -> Result<Vec<(&'static str, String)>> {
        let mut in_file = file::parse(text, &self.file)?;
        let mut overridden = Vec::new();
        for (spec, _) in self.given_to_this_command() {
            if let Some(variable) = self.overriding_variable(spec) {
                overridden.push((spec.name, variable));
                in_file.remove(spec.name);
            }
        }
        let saved: Vec<&str> = self.given_to_this_command().map(|(spec, _)| spec.name).collect();
        for name in saved {
            if let Some(given) = self.given.get_mut(name)
                && let Some(saved) = in_file.remove(name)
            {
                given.origin = saved.origin;
            }
        }
        Ok(overridden)
    }

    /// A variable that is set, beats the file, and is not where the saved value came from.
    fn overriding_variable(&self, spec: &Spec) -> Option<String> {
        let is_from_flag = matches!(self.origin(spec.name), Origin::Flag(_));
        if is_from_flag && self.env.get(&spec.variable()).is_some() {
            return Some(spec.variable());
        }
        let standard = spec.standard?;
        self.env.get(standard).is_some().then(|| standard.to_owned())
    }

    /// A standard `OTEL_` variable may be meant for another program, so it is left out.
    fn given_to_this_command(&self) -> impl Iterator<Item = (&'static Spec, &Given)> {
        SPECS.iter().filter_map(|spec| {
            let given = self.given.get(spec.name)?;
            match &given.origin {
                Origin::Flag(_) => Some((spec, given)),
                Origin::Variable(name) if *name == spec.variable() => Some((spec, given)),
                _ => None,
            }
        })
    }

    fn to_toml(&self, shape: Shape, given: &Given) -> Result<Value> {
        let text = given.text.as_str();
        Ok(match shape {
            Shape::Text => one_line_string(text),
            // TOML's integers end at 2^63. The reader takes a larger one as text.
            Shape::Number => text.trim().parse::<i64>().map_or_else(|_| text.into(), Value::from),
            Shape::Switch => bool::parse(text).map_err(anyhow::Error::msg)?.into(),
            Shape::List => text.lines().collect::<Array>().into(),
            Shape::Pairs => {
                let pairs = Pairs::parse(text).map_err(anyhow::Error::msg)?;
                let members = pairs.0.iter().map(|(name, text)| (name.as_str(), one_line_string(text)));
                members.collect::<InlineTable>().into()
            }
            Shape::Tables => self.tables(given)?.into(),
        })
    }

    /// A path in the file is relative to the file, so each is made absolute.
    fn tables(&self, given: &Given) -> Result<Array> {
        if given.text.trim().is_empty() {
            return Ok(Array::new());
        }
        let Ok(Value::Array(mut tables)) = given.text.trim().parse() else {
            return Err(anyhow!("expected a list of inline tables"));
        };
        for table in tables.iter_mut().filter_map(Value::as_inline_table_mut) {
            for key in PATH_KEYS {
                let Some(path) = table.get(key).and_then(Value::as_str) else { continue };
                let absolute = paths::resolve(path, &given.origin, &self.env)?;
                table.insert(key, absolute.display().to_string().into());
            }
        }
        Ok(tables)
    }
}

/// A line break is written as an escape, so that the file's own line ends cannot change it.
fn one_line_string(text: &str) -> Value {
    if !text.contains('\n') {
        return text.into();
    }
    let escaped = serde_json::Value::from(text).to_string();
    escaped.parse().unwrap_or_else(|_| text.into())
}

/// Keeps the comments above and beside the setting.
fn set(document: &mut DocumentMut, name: &str, mut value: Value) {
    if let Some(old) = document.get_mut(name).and_then(Item::as_value_mut) {
        *value.decor_mut() = old.decor().clone();
        *old = value;
        return;
    }
    let first_table = match document.remove(name) {
        Some(Item::Table(table)) => Some(table),
        Some(Item::ArrayOfTables(tables)) => tables.into_iter().next(),
        _ => None,
    };
    let mut key = Key::new(name);
    if let Some(comments) = first_table.as_ref().and_then(|table| table.decor().prefix()) {
        key.leaf_decor_mut().set_prefix(comments.clone());
    } else if document.is_empty() {
        // A file of comments alone keeps them at its top.
        let mut comments = document.trailing().as_str().unwrap_or_default().to_owned();
        if !comments.is_empty() && !comments.ends_with('\n') {
            comments.push('\n');
        }
        key.leaf_decor_mut().set_prefix(comments);
        document.set_trailing("");
    }
    document.insert_formatted(&key, Item::Value(value));
}
