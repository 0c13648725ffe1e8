//! The variables that the CLI sees. Unlike our own, one that is empty counts as set.

use std::collections::BTreeMap;
use std::path::Path;

use regex_lite::{Captures, Regex};
use serde_json::Value;

use super::effective::Found;
use crate::config::Env;
use crate::text::file::TextFile;

/// `$NAME`, `${NAME}` or `${NAME:-default}`.
const REFERENCE: &str = r"\$(?:(\w+)|\{([^}]+?)(?::-([^}]*))?\})";

pub struct Variables {
    /// Each value with the place that set it.
    by_name: BTreeMap<String, (String, String)>,
}

impl Variables {
    pub fn of(env: &Env) -> Self {
        let mut by_name = BTreeMap::new();
        for (name, value) in &env.0 {
            by_name.insert(name.clone(), (value.clone(), "the environment".to_owned()));
        }
        Self { by_name }
    }

    /// A `.env` file sets only what is not set yet.
    pub fn load_dot_env(&mut self, path: &Path) {
        let Ok(file) = TextFile::read(path) else { return };
        // The last line for a name counts.
        for (name, value) in file.text.lines().rev().filter_map(assignment) {
            let entry = self.by_name.entry(name.to_owned());
            entry.or_insert_with(|| (value.to_owned(), path.display().to_string()));
        }
    }

    pub fn get(&self, name: &str) -> Option<Found> {
        let (value, place) = self.by_name.get(name)?;
        Some(Found { value: value.as_str().into(), origin: format!("{name} in {place}") })
    }

    /// Replaces the references in every string of a setting.
    pub fn expand(&self, setting: &mut Value) {
        match setting {
            Value::String(text) if text.contains('$') => {
                let Ok(pattern) = Regex::new(REFERENCE) else { return };
                *text = pattern.replace_all(text, |found: &Captures<'_>| self.resolve(found)).into_owned();
            }
            Value::Array(items) => {
                for item in items {
                    self.expand(item);
                }
            }
            Value::Object(members) => {
                for member in members.values_mut() {
                    self.expand(member);
                }
            }
            _ => {}
        }
    }

    fn resolve(&self, reference: &Captures<'_>) -> String {
        let name = reference.get(1).or(reference.get(2)).map_or("", |name| name.as_str());
        let value = self.by_name.get(name).map(|(value, _)| value.as_str());
        let default = reference.get(3).map(|default| default.as_str());
        match (value, default) {
            (None | Some(""), Some(default)) => default.to_owned(),
            (Some(value), _) => value.to_owned(),
            (None, None) => reference[0].to_owned(),
        }
    }
}

fn assignment(line: &str) -> Option<(&str, &str)> {
    let (name, rest) = line.trim().trim_start_matches("export ").split_once('=')?;
    let value = rest.split(" #").next().unwrap_or_default();
    Some((name.trim(), value.trim().trim_matches(['"', '\''])))
}
