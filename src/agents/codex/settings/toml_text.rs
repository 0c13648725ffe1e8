//! Edits TOML, keeping its comments, its line ends and the form of its tables.

use std::mem;

use anyhow::{Context, Result};
use toml_edit::{DocumentMut, InlineTable, Item, Table, TableLike, Value};

/// For reading only.
pub fn parse_value(text: &str) -> Result<serde_json::Value> {
    let table: toml::Table = toml::from_str(text)?;
    Ok(serde_json::to_value(table)?)
}

/// The comments at the end of a file. They belong to its last table, so new tables go below them.
pub struct Trailer(String);

impl Trailer {
    pub fn new_table(&mut self) -> Table {
        let mut table = Table::new();
        if !self.0.trim().is_empty() {
            table.decor_mut().set_prefix(format!("{}\n\n", mem::take(&mut self.0).trim_end()));
        }
        table
    }

    /// Keeps the comments above a table that is taken out.
    pub fn rescue(&mut self, table: &Table) {
        let above = table.decor().prefix().and_then(|prefix| prefix.as_str()).unwrap_or_default();
        if !above.trim().is_empty() {
            self.0.insert_str(0, &format!("{}\n", above.trim_end()));
        }
    }
}

pub fn edit(text: &str, change: impl FnOnce(&mut Table, &mut Trailer) -> Result<()>) -> Result<String> {
    let mut document: DocumentMut = text.parse()?;
    let mut trailer = Trailer(document.trailing().as_str().unwrap_or_default().to_owned());
    change(document.as_table_mut(), &mut trailer)?;
    document.set_trailing(trailer.0);
    let edited = document.to_string();
    let has_windows_lines = text.split_once('\n').is_some_and(|(first, _)| first.ends_with('\r'));
    Ok(if has_windows_lines { edited.replace("\r\n", "\n").replace('\n', "\r\n") } else { edited })
}

/// A value that is there keeps its comment, and its spelling if it is the same.
pub fn set(table: &mut dyn TableLike, key: &str, new: impl Into<Value>) {
    let mut new = new.into();
    match table.get_mut(key) {
        Some(Item::Value(old)) if old.is_str() && old.as_str() == new.as_str() => {}
        Some(Item::Value(old)) => {
            *new.decor_mut() = old.decor().clone();
            *old = new;
        }
        _ => {
            table.insert(key, Item::Value(new));
        }
    }
}

/// The table under a key. Anything else there gives way to an empty one.
pub fn table_or_inline<'a>(parent: &'a mut dyn TableLike, key: &str) -> Result<&'a mut dyn TableLike> {
    if !parent.get(key).is_some_and(Item::is_table_like) {
        set(parent, key, InlineTable::new());
    }
    table_in(parent, key).with_context(|| format!("its `{key}` is not a table"))
}

pub fn table_in<'a>(parent: &'a mut dyn TableLike, key: &str) -> Option<&'a mut dyn TableLike> {
    parent.get_mut(key)?.as_table_like_mut()
}

pub fn remove_if_empty(parent: &mut dyn TableLike, key: &str, trailer: &mut Trailer) {
    let is_empty = parent.get(key).and_then(Item::as_table_like).is_some_and(TableLike::is_empty);
    if is_empty && let Some(Item::Table(table)) = parent.remove(key) {
        trailer.rescue(&table);
    }
}
