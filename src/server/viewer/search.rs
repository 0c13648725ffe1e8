//! The filters in the address of a page about many sessions, and links that change one of them.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Deserialize;

use super::escaped;
use crate::store::queries::Filter;
use crate::time::UnixTime;

/// The filters that a click sets, with their names for people.
const CLICKED: [(&str, &str); 6] = [
    ("project", "Project"),
    ("branch", "Branch"),
    ("model", "Model"),
    ("agent", "Agent"),
    ("auth", "Sign-in"),
    ("tool", "Tool"),
];
const TYPED: [&str; 4] = ["q", "errors", "from", "to"];

#[derive(Clone, Deserialize)]
#[serde(transparent)]
pub struct Search(BTreeMap<String, String>);

/// A filter that a click has set.
pub struct Chip<'a> {
    pub name: &'static str,
    pub label: &'static str,
    pub value: &'a str,
}

impl Search {
    pub fn get(&self, name: &str) -> &str {
        self.0.get(name).map_or("", |value| value.trim())
    }

    pub fn date(&self, name: &str) -> Option<Date> {
        self.get(name).parse().ok()
    }

    pub fn wants_errors(&self) -> bool {
        !matches!(self.get("errors"), "" | "0" | "false")
    }

    pub fn filter(&self) -> Filter {
        let given = |name| Some(self.get(name).to_owned()).filter(|value| !value.is_empty());
        Filter {
            text: given("q"),
            errors_only: self.wants_errors(),
            agent: given("agent"),
            project: given("project"),
            branch: given("branch"),
            model: given("model"),
            auth: given("auth"),
            tool: given("tool"),
            since: self.date("from").map(UnixTime::start_of),
            until: self.date("to").map(UnixTime::end_of),
        }
    }

    pub fn page(&self) -> usize {
        self.get("page").parse().unwrap_or(1).max(1)
    }

    pub fn is_narrowed(&self) -> bool {
        TYPED.iter().any(|name| !self.get(name).is_empty()) || self.chips().next().is_some()
    }

    pub fn chips(&self) -> impl Iterator<Item = Chip<'_>> {
        let all = CLICKED.into_iter().map(|(name, label)| Chip { name, label, value: self.get(name) });
        all.filter(|chip| !chip.value.is_empty())
    }

    /// An empty value takes the filter away. Any change leads to the first page.
    pub fn with(&self, name: &str, value: &str) -> Self {
        let mut changed = self.clone();
        changed.0.remove("page");
        changed.0.insert(name.to_owned(), value.to_owned());
        changed
    }

    pub fn between(&self, first: Option<Date>, last: Option<Date>) -> Self {
        let [first, last] = [first, last].map(|day| day.map(|day| day.to_string()).unwrap_or_default());
        self.with("from", &first).with("to", &last)
    }

    pub fn url(&self, path: &str) -> String {
        let given = self.0.iter().filter(|(_, value)| !value.is_empty());
        let terms: Vec<String> =
            given.map(|(name, value)| format!("{}={}", escaped(name), escaped(value))).collect();
        if terms.is_empty() { path.to_owned() } else { format!("{path}?{}", terms.join("&")) }
    }
}
