//! Our entries among the user's hooks. In both of Codex's files, each event has a list of groups of hooks.
//!
//! Codex keeps the user's trust in a hook by its place in those lists, so ours go last.

use anyhow::{Context, Result, bail};
use serde_json::Value;
use toml_edit::{Array, ArrayOfTables, InlineTable, Item, Table, TableLike};

use super::toml_text::{Trailer, remove_if_empty, set, table_in};
use crate::agents::codex::hook::EVENTS;
use crate::agents::settings::{hook_command, json, json_hooks};

const OWN_ARGUMENTS: &str = " hook --agent codex";
/// The most that Codex allows at a session's end.
const TIMEOUT_SECONDS: i64 = 3;

/// Codex runs a hook in the user's shell, which may be one with another syntax, such as fish.
pub fn command(words: &[String]) -> Result<String> {
    Ok(shlex::try_join(["/bin/sh", "-c", &hook_command::harmless(words)?])?)
}

pub struct OwnHook<'a> {
    pub command: &'a str,
    pub group: usize,
    pub place: usize,
}

impl OwnHook<'_> {
    pub fn program(&self) -> Option<String> {
        hook_command::program(shlex::split(self.command)?.last()?)
    }
}

pub fn find_own<'a>(settings: &'a Value, event: &str) -> Option<OwnHook<'a>> {
    for (group, hooks) in settings["hooks"][event].as_array()?.iter().enumerate() {
        for (place, hook) in hooks["hooks"].as_array().into_iter().flatten().enumerate() {
            if let Some(command) = hook["command"].as_str().filter(|command| is_own(command)) {
                return Some(OwnHook { command, group, place });
            }
        }
    }
    None
}

pub fn has_own(settings: &Value) -> bool {
    EVENTS.iter().any(|event| find_own(settings, event).is_some())
}

pub fn has_any(settings: &Value) -> bool {
    let mut events = settings["hooks"].as_object().into_iter().flat_map(|events| events.values());
    events.any(|groups| groups.as_array().is_some_and(|groups| !groups.is_empty()))
}

fn is_own(command: &str) -> bool {
    command.starts_with("/bin/sh -c ") && command.contains(OWN_ARGUMENTS)
}

pub fn add_to_json(text: &str, command: &str) -> Result<String> {
    let root = json::parse(text)?;
    json_hooks::add(&root.object_value().context("it is not a JSON object")?, &EVENTS, command)?;
    Ok(root.to_string())
}

/// If nothing else has changed since, the result is `backup`.
pub fn remove_from_json(text: &str, backup: &str) -> Result<String> {
    if let Some(hook) = find_own(&json::parse_value(text)?, EVENTS[0])
        && add_to_json(backup, hook.command).is_ok_and(|connected| connected == text)
    {
        return Ok(backup.to_owned());
    }
    let root = json::parse(text)?;
    let settings = root.object_value().context("it is not a JSON object")?;
    json_hooks::remove(&settings, &EVENTS, &json::parse_value(backup)?);
    Ok(root.to_string())
}

/// Gives each event a hook of ours, or updates the one that it has.
pub fn add_to_toml(root: &mut Table, command: &str, trailer: &mut Trailer) -> Result<()> {
    let is_inline = root.entry("hooks").or_insert_with(table_without_header).is_inline_table();
    let events = table_in(root, "hooks").context("its `hooks` is not a table")?;
    for event in EVENTS {
        if let Some(hook) = events.get_mut(event).and_then(own_hook_in) {
            set(hook, "command", command);
            continue;
        }
        if !events.contains_key(event) {
            events.insert(event, if is_inline { Array::new().into() } else { ArrayOfTables::new().into() });
        }
        let mut hook = InlineTable::from_iter([("type", "command"), ("command", command)]);
        hook.insert("timeout", TIMEOUT_SECONDS.into());
        let hooks = Array::from_iter([hook]);
        match events.get_mut(event) {
            Some(Item::ArrayOfTables(groups)) => {
                let mut group = trailer.new_table();
                group.insert("hooks", hooks.into());
                groups.push(group);
            }
            Some(Item::Value(toml_edit::Value::Array(groups))) => {
                groups.push(InlineTable::from_iter([("hooks", hooks)]));
            }
            _ => bail!("its `hooks.{event}` is not a list"),
        }
    }
    Ok(())
}

/// Takes out our hooks, and whatever held nothing else.
pub fn remove_from_toml(root: &mut Table, trailer: &mut Trailer) {
    let Some(events) = table_in(root, "hooks") else { return };
    let mut had_own = false;
    for event in EVENTS {
        let Some(groups) = events.get_mut(event) else { continue };
        if own_hook_in(groups).is_none() {
            continue;
        }
        had_own = true;
        let keeps_group = |group: &mut dyn TableLike| {
            group.get_mut("hooks").is_none_or(|hooks| retain(hooks, |hook| !is_own_table(hook), &mut |_| {}))
        };
        if !retain(groups, keeps_group, &mut |group| trailer.rescue(group)) {
            events.remove(event);
        }
    }
    if had_own {
        remove_if_empty(root, "hooks", trailer);
    }
}

fn table_without_header() -> Item {
    let mut table = Table::new();
    table.set_implicit(true);
    Item::Table(table)
}

fn own_hook_in(groups: &mut Item) -> Option<&mut dyn TableLike> {
    let lists = tables_in(groups).into_iter().filter_map(|group| group.get_mut("hooks"));
    lists.flat_map(tables_in).find(|hook| is_own_table(&**hook))
}

fn is_own_table(hook: &dyn TableLike) -> bool {
    hook.get("command").and_then(Item::as_str).is_some_and(is_own)
}

/// TOML has two ways to write a list of tables.
fn tables_in(list: &mut Item) -> Vec<&mut dyn TableLike> {
    match list {
        Item::ArrayOfTables(tables) => tables.iter_mut().map(|table| table as &mut dyn TableLike).collect(),
        Item::Value(toml_edit::Value::Array(values)) => values
            .iter_mut()
            .filter_map(|value| Some(value.as_inline_table_mut()? as &mut dyn TableLike))
            .collect(),
        _ => Vec::new(),
    }
}

/// Returns whether any table is left in the list.
fn retain(
    list: &mut Item,
    keeps: impl FnMut(&mut dyn TableLike) -> bool,
    on_removal: &mut dyn FnMut(&Table),
) -> bool {
    let verdicts: Vec<bool> = tables_in(list).into_iter().map(keeps).collect();
    let is_any_left = verdicts.is_empty() || verdicts.contains(&true);
    let mut verdicts = verdicts.into_iter();
    let mut is_kept = || verdicts.next().unwrap_or(true);
    match list {
        Item::ArrayOfTables(tables) => tables.retain(|table| {
            let stays = is_kept();
            if !stays {
                on_removal(table);
            }
            stays
        }),
        Item::Value(toml_edit::Value::Array(values)) => {
            values.retain(|value| !value.is_inline_table() || is_kept())
        }
        _ => {}
    }
    is_any_left
}
