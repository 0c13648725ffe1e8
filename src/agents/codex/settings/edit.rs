//! Points the text of a `config.toml` at the daemon and back, keeping all else as it is written.

use anyhow::{Context, Result};
use serde_json::Value;
use toml_edit::{DocumentMut, Item, TableLike};

use super::exporter::{Exporter, GRPC, HTTP};
use super::hooks;
use super::toml_text::{self, parse_value, remove_if_empty, set, table_in, table_or_inline};
use crate::agents::codex::hook::EVENTS;

pub const LOG_PROMPTS: &str = "log_user_prompt";
pub const LOG_ANSWERS: &str = "log_agent_responses";

/// What [`connect`] writes.
pub struct Connection {
    /// `None` where the exporter leads to the daemon already.
    pub endpoint: Option<String>,
    pub authorization: Option<String>,
    /// `None` where the hooks are in `hooks.json`.
    pub hook_command: Option<String>,
    /// False where telemetry was set up outside this file.
    pub may_log_text: bool,
}

pub fn connect(text: &str, connection: &Connection) -> Result<String> {
    let before = parse_value(text)?;
    toml_text::edit(text, |root, trailer| {
        root.entry("otel").or_insert_with(|| Item::Table(trailer.new_table()));
        let otel = table_in(root, "otel").context("its `otel` is not a table")?;
        let exporter = table_or_inline(otel, "exporter")?;
        if let Some(endpoint) = &connection.endpoint {
            point_at(exporter, endpoint)?;
        }
        if let Some(authorization) = &connection.authorization {
            authorize(exporter, authorization)?;
        }
        if connection.may_log_text {
            unchosen_text_switches(&before).for_each(|switch| set(otel, switch, true));
        }
        match &connection.hook_command {
            Some(command) => hooks::add_to_toml(root, command, trailer)?,
            None => hooks::remove_from_toml(root, trailer),
        }
        Ok(())
    })
}

/// Whoever has set up telemetry, or has hidden prompts, has chosen what is logged.
fn unchosen_text_switches(settings: &Value) -> impl Iterator<Item = &'static str> {
    let otel = &settings["otel"];
    let has_telemetry = Exporter::of(settings).is_some() || otel["trace_exporter"].is_object();
    let has_chosen = has_telemetry || otel[LOG_PROMPTS] == false;
    [LOG_PROMPTS, LOG_ANSWERS].into_iter().filter(move |switch| !has_chosen && otel[switch].is_null())
}

fn point_at(exporter: &mut dyn TableLike, endpoint: &str) -> Result<()> {
    if let Some(options) = exporter.remove(GRPC) {
        exporter.insert(HTTP, options);
    }
    let options = table_or_inline(exporter, HTTP)?;
    set(options, "endpoint", endpoint);
    set(options, "protocol", "binary");
    // They were for another collector.
    options.remove("headers");
    options.remove("tls");
    Ok(())
}

fn authorize(exporter: &mut dyn TableLike, authorization: &str) -> Result<()> {
    let kind = if exporter.contains_key(GRPC) { GRPC } else { HTTP };
    let headers = table_or_inline(table_or_inline(exporter, kind)?, "headers")?;
    let spelling =
        headers.iter().map(|(name, _)| name).find(|name| name.eq_ignore_ascii_case("authorization"));
    let name = spelling.unwrap_or("Authorization").to_owned();
    set(headers, &name, authorization);
    Ok(())
}

/// Takes out what [`connect`] put in. If nothing else has changed since, the result is `backup`.
pub fn disconnect(text: &str, backup: &str) -> Result<String> {
    let current = parse_value(text)?;
    let exporter = Exporter::of(&current).filter(Exporter::is_like_ours);
    if let Some(exporter) = &exporter {
        let connection = Connection {
            endpoint: exporter.endpoint().map(str::to_owned),
            authorization: exporter.authorization().map(str::to_owned),
            hook_command: hooks::find_own(&current, EVENTS[0]).map(|hook| hook.command.to_owned()),
            may_log_text: true,
        };
        if connect(backup, &connection).is_ok_and(|connected| connected == text) {
            return Ok(backup.to_owned());
        }
    }

    let before = parse_value(backup)?;
    let earlier: DocumentMut = backup.parse()?;
    toml_text::edit(text, |root, trailer| {
        hooks::remove_from_toml(root, trailer);
        let Some(otel) = table_in(root, "otel") else { return Ok(()) };
        // An exporter that the user has put in since then stays.
        if exporter.is_some() {
            restore_exporter(otel, earlier.get("otel").and_then(|otel| otel.get("exporter")));
        }
        for switch in unchosen_text_switches(&before).filter(|switch| current["otel"][switch] == true) {
            otel.remove(switch);
        }
        if before["otel"].is_null() {
            remove_if_empty(root, "otel", trailer);
        }
        Ok(())
    })
}

fn restore_exporter(otel: &mut dyn TableLike, earlier: Option<&Item>) {
    match earlier {
        Some(Item::Value(earlier)) => set(otel, "exporter", earlier.clone()),
        Some(earlier) => {
            otel.insert("exporter", earlier.clone());
        }
        None => {
            otel.remove("exporter");
        }
    }
}
