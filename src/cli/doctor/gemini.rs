//! Whether a Gemini CLI that is started here would report to the daemon.

use std::path::Path;

use reqwest::Url;

use super::Check;
use crate::config::paths::APP;
use crate::config::{Config, Origin, shown_url};
use crate::gemini::hook::EVENTS;
use crate::gemini::settings::{Effective, HOOK_NAME, hook_command};

const RUN_SETUP: &str = "run `gemini-otel-interceptor setup`";

pub fn checks(config: &Config) -> Vec<Check> {
    let gemini = match Effective::read(&config.env, &std::env::current_dir().unwrap_or_default()) {
        Ok(gemini) => gemini,
        Err(error) => return vec![Check::fail("gemini.settings", format!("{error:#}"), "mend that file")],
    };
    let mut checks = vec![enabled(&gemini), endpoint(&gemini, config), hooks(&gemini)];
    checks.extend(harmful_hooks(&gemini));
    if let Some(found) =
        gemini.telemetry("outfile", &["GEMINI_TELEMETRY_OUTFILE"]).filter(|found| !found.text().is_empty())
    {
        let fix = format!("remove it from {}; `{APP} import` reads what it has written", found.origin);
        checks.push(Check::fail(
            "gemini.outfile",
            "telemetry.outfile is set, so Gemini writes to a file and sends nothing",
            fix,
        ));
    }
    let uses_collector = gemini
        .telemetry("useCollector", &["GEMINI_TELEMETRY_USE_COLLECTOR"])
        .is_some_and(|found| found.is_on());
    if let Some(found) = gemini
        .telemetry("target", &["GEMINI_TELEMETRY_TARGET"])
        .filter(|found| found.text() == "gcp" && !uses_collector)
    {
        let fix = format!("change it to local in {}", found.origin);
        checks.push(Check::fail(
            "gemini.target",
            "telemetry.target is gcp, so Gemini sends to Google Cloud and not here",
            fix,
        ));
    }
    checks.extend(token(&gemini, config));
    checks
}

fn enabled(gemini: &Effective) -> Check {
    match gemini.telemetry("enabled", &["GEMINI_TELEMETRY_ENABLED"]) {
        Some(found) if found.is_on() => Check::ok("gemini.enabled", "Gemini's telemetry is on"),
        Some(found) => Check::fail(
            "gemini.enabled",
            "Gemini's telemetry is off",
            format!("turn it on in {}", found.origin),
        ),
        None => Check::fail("gemini.enabled", "Gemini's telemetry is off", RUN_SETUP),
    }
}

fn endpoint(gemini: &Effective, config: &Config) -> Check {
    const NAME: &str = "gemini.endpoint";
    let own = config.settings.local_url();
    let Some(found) =
        gemini.telemetry("otlpEndpoint", &["GEMINI_TELEMETRY_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_ENDPOINT"])
    else {
        return Check::fail(NAME, "Gemini has no telemetry.otlpEndpoint", RUN_SETUP);
    };
    let url = Url::parse(found.text()).ok();
    let is_named = |url: &Url| {
        let is_allowed = |host: &str| {
            host.ends_with(".internal") || config.settings.allowed_hosts.iter().any(|name| name == host)
        };
        url.port() == Some(config.settings.port) && url.host_str().is_some_and(is_allowed)
    };
    if url.as_ref().is_some_and(|url| url.scheme() == "http" && (config.is_own(url) || is_named(url))) {
        return Check::ok(NAME, format!("Gemini sends here, by {}", found.origin));
    }
    let fix = if found.origin.starts_with("OTEL_") {
        format!("export GEMINI_TELEMETRY_OTLP_ENDPOINT={own}, which Gemini prefers, or unset the other")
    } else {
        format!("change it to {own}")
    };
    let elsewhere = url.as_ref().map_or("an address that is no URL".to_owned(), shown_url);
    Check::fail(NAME, format!("Gemini sends to {elsewhere}, by {}", found.origin), fix)
}

fn hooks(gemini: &Effective) -> Check {
    const NAME: &str = "gemini.hooks";
    let is_off = gemini.setting("/hooksConfig/enabled").filter(|found| found.value == false);
    let is_disabled = gemini.setting("/hooksConfig/disabled").filter(|found| {
        found.value.as_array().is_some_and(|names| names.iter().any(|name| name == HOOK_NAME))
    });
    let program = |event: &&str| hook_command::program(gemini.own_hook(event)?);
    match (EVENTS.iter().map(program).collect::<Option<Vec<_>>>(), is_off.or(is_disabled)) {
        (None, _) => Check::warn(
            NAME,
            "Gemini has no hooks of ours, so a turn is sent only after a silence",
            RUN_SETUP,
        ),
        (_, Some(found)) => Check::warn(
            NAME,
            "our hooks are turned off, so a turn is sent only after a silence",
            format!("see hooksConfig in {}", found.origin),
        ),
        (Some(programs), None) => {
            match programs.iter().map(Path::new).find(|program| program.is_absolute() && !program.exists()) {
                Some(gone) => Check::fail(
                    NAME,
                    format!("Gemini's hooks run {}, which is gone", gone.display()),
                    RUN_SETUP,
                ),
                None => Check::ok(NAME, "Gemini's hooks report the end of turns and sessions"),
            }
        }
    }
}

/// The daemon logs these when it starts, too.
pub fn harmful_hooks(gemini: &Effective) -> Vec<Check> {
    let mut checks = Vec::new();
    for file in gemini.files_with_harmful_hooks() {
        let detail = format!(
            "the hook in {} makes Gemini call the model without end if {APP} is removed",
            file.display()
        );
        let fix = format!("run `{APP} setup` again, with --project if that is a project's file");
        checks.push(Check::fail("gemini.hooks", detail, fix));
    }
    checks
}

fn token(gemini: &Effective, config: &Config) -> Vec<Check> {
    const NAME: &str = "gemini.token";
    let Some(token) = &config.settings.auth_token else { return Vec::new() };
    let headers = gemini.variable("OTEL_EXPORTER_OTLP_HEADERS");
    let is_sent = headers.is_some_and(|found| {
        percent_encoding::percent_decode_str(found.text()).decode_utf8_lossy().contains(&token.0)
    });
    let unsent = Check::fail(
        NAME,
        "Gemini does not send the auth_token",
        "export OTEL_EXPORTER_OTLP_HEADERS='Authorization=Bearer%20TOKEN'",
    );
    let unknown = Check::warn(
        NAME,
        "Gemini hides tokens from its hooks, so they are refused",
        format!("put auth_token in {}", config.file.display()),
    );
    let is_in_file = matches!(config.origin("auth_token"), Origin::File { .. });
    (!is_sent).then_some(unsent).into_iter().chain((!is_in_file).then_some(unknown)).collect()
}
