//! Our entries among a user's hooks, in JSON settings. Each event has a list of groups of hooks:
//! `{"hooks": {EVENT: [{"hooks": [{"type": "command", "name": NAME, "command": COMMAND}]}]}}`.

use anyhow::{Context, Result};
use jsonc_parser::cst::{CstNode, CstObject};
use serde_json::{Value, json};

use super::json;
use crate::config::paths::APP;

/// The name that tells our entries from the user's.
pub const HOOK_NAME: &str = APP;

/// The command of our hook for an event.
pub fn own_command<'a>(settings: &'a Value, event: &str) -> Option<&'a str> {
    let groups = settings["hooks"][event].as_array()?;
    let mut hooks = groups.iter().filter_map(|group| group["hooks"].as_array()).flatten();
    let own = hooks.find(|hook| hook["name"] == HOOK_NAME)?;
    own["command"].as_str()
}

/// Gives each event a hook of ours, or updates the one that it has.
pub fn add(settings: &CstObject, events: &[&str], command: &str) -> Result<()> {
    let hooks = settings.object_value_or_create("hooks").context("its `hooks` is not an object")?;
    for event in events {
        let groups = hooks
            .array_value_or_create(event)
            .with_context(|| format!("its `hooks.{event}` is not a list"))?;
        let own = groups.elements().iter().flat_map(hooks_in).find(is_own);
        if let Some(hook) = own.and_then(|hook| hook.as_object()) {
            json::set(&hook, "command", &json!(command));
        } else {
            let group = json!({"hooks": [{"type": "command", "name": HOOK_NAME, "command": command}]});
            groups.append(json::to_input(&group));
        }
    }
    Ok(())
}

/// Takes out our hooks, and whatever was made only to hold them. `earlier` is the settings before [`add`].
pub fn remove(settings: &CstObject, events: &[&str], earlier: &Value) {
    if let Some(hooks) = settings.object_value("hooks") {
        for event in events {
            let Some(groups) = hooks.array_value(event) else { continue };
            for group in groups.elements() {
                remove_from_group(group);
            }
            json::remove_if_new_and_empty(&hooks, event, &earlier["hooks"]);
        }
    }
    json::remove_if_new_and_empty(settings, "hooks", earlier);
}

fn remove_from_group(group: CstNode) {
    let hooks = hooks_in(&group);
    if matches!(hooks.as_slice(), [only] if is_own(only)) {
        group.remove();
        return;
    }
    for hook in hooks.into_iter().filter(is_own) {
        hook.remove();
    }
}

fn hooks_in(group: &CstNode) -> Vec<CstNode> {
    let hooks = group.as_object().and_then(|group| group.array_value("hooks"));
    hooks.map(|hooks| hooks.elements()).unwrap_or_default()
}

fn is_own(hook: &CstNode) -> bool {
    hook.to_serde_value().is_some_and(|hook| hook["name"] == HOOK_NAME)
}
