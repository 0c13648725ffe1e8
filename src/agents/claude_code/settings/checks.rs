//! Whether a Claude Code that is started in a folder would report to the daemon, and with what text.

use std::path::Path;

use clap::ValueEnum;

use super::effective::{Effective, user_file};
use super::plan::leads_here;
use super::variables::*;
use crate::agents::claude_code::hook::{SESSION_END, STOP};
use crate::agents::settings::{Finding, Severity, hook_command};
use crate::config::routes::Protocol;
use crate::config::{Config, Env, shown_url};

const RUN_SETUP: &str = "run `gemini-otel-interceptor setup claude-code`";

pub fn all(claude: &Effective<'_>, config: &Config) -> Vec<Finding> {
    let unreadable = claude.unreadable.iter().map(|error| {
        Finding::failure("claude.settings", format!("{error:#}"), "make it plain JSON, without comments")
    });
    let mut findings: Vec<Finding> = unreadable.collect();
    findings.push(enabled(claude));
    findings.extend(protocol(claude));
    findings.extend(session_id(claude));
    findings.extend(token(claude, config));
    let is_blocked = findings.iter().any(|finding| finding.severity != Severity::Ok);
    findings.extend([endpoint(claude, config, is_blocked), hooks(claude)]);
    findings
}

fn enabled(claude: &Effective<'_>) -> Finding {
    const NAME: &str = "claude.enabled";
    const OFF: &str = "Claude Code's telemetry is off";
    const NO_LOGS: &str = "Claude Code does not export its logs";
    match (claude.variable(ENABLE), claude.variable(LOGS_EXPORTER)) {
        (None, _) => Finding::failure(NAME, OFF, RUN_SETUP),
        (Some(switch), _) if !switch.is_on() => {
            Finding::failure(NAME, OFF, format!("set {ENABLE} to 1 in {}", switch.origin))
        }
        (_, None) => Finding::failure(NAME, NO_LOGS, RUN_SETUP),
        (_, Some(exporters)) if !exporters.lists(OTLP) => {
            Finding::failure(NAME, NO_LOGS, format!("set {LOGS_EXPORTER} to {OTLP} in {}", exporters.origin))
        }
        _ => Finding::ok(NAME, "Claude Code's telemetry is on"),
    }
}

fn endpoint(claude: &Effective<'_>, config: &Config, is_blocked: bool) -> Finding {
    const NAME: &str = "claude.endpoint";
    let Some(endpoint) = claude.logs_endpoint() else {
        return Finding::failure(NAME, format!("Claude Code has no {ENDPOINT}"), RUN_SETUP);
    };
    let source = format!("{} in {}", endpoint.name, endpoint.origin);
    if leads_here(&endpoint, config) {
        let claim =
            if is_blocked { "Claude Code's endpoint is this daemon" } else { "Claude Code sends here" };
        return Finding::ok(NAME, format!("{claim} (set by {source})"));
    }
    let detail = match endpoint.url() {
        Some(url) => format!("Claude Code sends to {} (set by {source})", shown_url(&url)),
        None => format!("Claude Code's endpoint is not a URL (set by {source})"),
    };
    Finding::failure(NAME, detail, format!("{RUN_SETUP}; only an administrator can change managed settings"))
}

fn protocol(claude: &Effective<'_>) -> Option<Finding> {
    let protocol =
        claude.logs_protocol().filter(|protocol| Protocol::from_str(&protocol.value, false).is_err())?;
    Some(Finding::failure(
        "claude.protocol",
        format!("Claude Code's {} is not grpc, http/json or http/protobuf", protocol.name),
        format!("change it to {DEFAULT_PROTOCOL} in {}", protocol.origin),
    ))
}

fn session_id(claude: &Effective<'_>) -> Option<Finding> {
    let switch = claude.variable(SESSION_ID).filter(|switch| !switch.is_on())?;
    Some(Finding::failure(
        "claude.session",
        "Claude Code leaves the session's id out of its logs, so they give no trace",
        format!("remove {SESSION_ID} from {}", switch.origin),
    ))
}

/// `setup` does not write the token, because settings files are shared, and a dry run prints them.
fn token(claude: &Effective<'_>, config: &Config) -> Option<Finding> {
    // It does not decode `%20`.
    let header = format!("Bearer {}", config.settings.auth_token.as_ref()?.0);
    let mut headers = [HEADERS, LOGS_HEADERS].into_iter().filter_map(|name| claude.variable(name));
    if headers.any(|headers| headers.value.contains(&header)) {
        return None;
    }
    let file = user_file(&config.env);
    let fix = format!(r#"add "{HEADERS}": "Authorization=Bearer TOKEN" to `env` in {}"#, file.display());
    Some(match claude.setting("otelHeadersHelper") {
        Some(_) => {
            Finding::warning("claude.token", "Claude Code's otelHeadersHelper must give the auth_token", fix)
        }
        None => Finding::failure("claude.token", "Claude Code does not send the auth_token", fix),
    })
}

fn hooks(claude: &Effective<'_>) -> Finding {
    const NAME: &str = "claude.hooks";
    const HELD: &str = "so a turn is held until the next prompt or the end of its session";
    let programs = [STOP, SESSION_END].map(|event| claude.own_hook(event).and_then(hook_command::program));
    if programs.contains(&None) {
        return Finding::warning(NAME, format!("Claude Code has no hooks of ours, {HELD}"), RUN_SETUP);
    }
    for key in ["disableAllHooks", "allowManagedHooksOnly"] {
        if let Some((_, file)) = claude.setting(key).filter(|(value, _)| **value == true) {
            let fix = format!("see {key} in {}", file.display());
            return Finding::warning(NAME, format!("Claude Code's hooks are turned off, {HELD}"), fix);
        }
    }
    match programs.iter().flatten().map(Path::new).find(|program| program.is_absolute() && !program.exists())
    {
        Some(gone) => {
            let detail = format!("Claude Code's hooks run {}, which is gone", gone.display());
            Finding::failure(NAME, detail, RUN_SETUP)
        }
        None => Finding::ok(NAME, "Claude Code's hooks report the end of turns and sessions"),
    }
}

pub fn logged_text(claude: &Effective<'_>, env: &Env) -> String {
    let logs_prompts = claude.is_on(PROMPTS);
    let kinds = [
        ("your prompts", logs_prompts),
        ("its answers", claude.variable(ANSWERS).map_or(logs_prompts, |switch| switch.is_on())),
        ("the arguments of tools", claude.is_on(TOOL_DETAILS)),
        ("whole API requests", claude.is_on(API_BODIES)),
    ];
    let logged: Vec<&str> = kinds.into_iter().filter(|(_, is_on)| *is_on).map(|(kind, _)| kind).collect();
    let logged = if logged.is_empty() { "no prompts or answers".to_owned() } else { logged.join(" and ") };
    format!(
        "Claude Code will log {logged}. To change that, set {PROMPTS} or {TOOL_DETAILS} to 1 or 0 in `env` of {}.",
        user_file(env).display()
    )
}
