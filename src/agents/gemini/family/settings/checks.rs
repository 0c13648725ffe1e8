//! The checks that `doctor` makes of either CLI.

use std::path::Path;

use percent_encoding::percent_decode_str;

use super::{Effective, Found, network};
use crate::agents::settings::{Finding, hook_command};
use crate::config::{Config, shown_url};

pub fn enabled(settings: &Effective) -> Finding {
    let name = settings.cli.name;
    let check = settings.cli.check_names.enabled;
    let off = format!("{name}'s telemetry is off");
    match settings.option("enabled", "ENABLED") {
        Some(found) if found.is_on() => Finding::ok(check, format!("{name}'s telemetry is on")),
        Some(found) => Finding::failure(check, off, format!("turn it on in {}", found.origin)),
        None => Finding::failure(check, off, settings.cli.run_setup),
    }
}

pub fn endpoint(settings: &Effective, config: &Config, is_blocked: bool) -> Finding {
    let name = settings.cli.name;
    let check = settings.cli.check_names.endpoint;
    let Some(found) = settings.endpoint() else {
        return Finding::failure(
            check,
            format!("{name} has no telemetry.otlpEndpoint"),
            settings.cli.run_setup,
        );
    };
    let origin = &found.origin;
    let detail = match found.url() {
        Some(url) if network::leads_here(&url, config) => {
            let claim = if is_blocked {
                format!("{name}'s endpoint is this daemon")
            } else {
                format!("{name} sends here")
            };
            return Finding::ok(check, format!("{claim} (set by {origin})"));
        }
        Some(url) => format!("{name} sends to {} (set by {origin})", shown_url(&url)),
        None if found.text().is_empty() => format!("{name}'s endpoint is empty (set by {origin})"),
        None if found.text().contains('$') => {
            format!("{name}'s endpoint names a variable that is not set (set by {origin})")
        }
        None => format!("{name}'s endpoint is not a URL (set by {origin})"),
    };
    let own = config.settings.local_url();
    let fix = if origin.starts_with("OTEL_") {
        let variable = settings.variable_name("OTLP_ENDPOINT");
        format!("export {variable}={own}, which {name} prefers, or unset the other")
    } else {
        format!("change it to {own}")
    };
    Finding::failure(check, detail, fix)
}

pub fn sdk_disabled(settings: &Effective) -> Option<Finding> {
    let name = settings.cli.name;
    let found = settings.variable("OTEL_SDK_DISABLED")?;
    if !found.text().trim().eq_ignore_ascii_case("true") {
        return None;
    }
    let detail = format!("{name}'s OpenTelemetry SDK is disabled, so it sends nothing");
    Some(Finding::failure(settings.cli.check_names.sdk, detail, format!("unset {}", found.origin)))
}

/// `advice` is added to the fix.
pub fn outfile(settings: &Effective, advice: &str) -> Option<Finding> {
    let name = settings.cli.name;
    let found = settings.option("outfile", "OUTFILE")?;
    if found.text().is_empty() {
        return None;
    }
    Some(Finding::failure(
        settings.cli.check_names.outfile,
        format!("telemetry.outfile is set, so {name} writes to a file and sends nothing"),
        format!("remove it from {}{advice}", found.origin),
    ))
}

pub fn protocol(settings: &Effective) -> Option<Finding> {
    let name = settings.cli.name;
    let found = settings.protocol().filter(|found| !matches!(found.text(), "grpc" | "http"))?;
    Some(Finding::failure(
        settings.cli.check_names.protocol,
        format!("telemetry.otlpProtocol is neither http nor grpc, so {name} does not start"),
        format!("change it to http in {}", found.origin),
    ))
}

/// `switch` is the setting that turns our hooks off, if one does, and `switch_name` is its key.
pub fn hooks(settings: &Effective, switch: Option<Found>, switch_name: &str) -> Finding {
    let name = settings.cli.name;
    let check = settings.cli.check_names.hooks;
    let result = format!("so a turn is sent only once {name} has been quiet for a while");
    let mut programs = Vec::new();
    for event in settings.cli.hook_events {
        let Some(program) = settings.own_hook(event).and_then(hook_command::program) else {
            return Finding::warning(
                check,
                format!("{name} has no hooks of ours, {result}"),
                settings.cli.run_setup,
            );
        };
        programs.push(program);
    }
    if let Some(found) = switch {
        let fix = format!("see {switch_name} in {}", found.origin);
        return Finding::warning(check, format!("our hooks are turned off, {result}"), fix);
    }
    match programs.iter().map(Path::new).find(|program| program.is_absolute() && !program.exists()) {
        Some(gone) => {
            let detail = format!("{name}'s hooks run {}, which is gone", gone.display());
            Finding::failure(check, detail, settings.cli.run_setup)
        }
        None => Finding::ok(check, format!("{name}'s hooks report the end of turns and sessions")),
    }
}

/// Whether a variable's list of headers holds the token.
pub fn has_token(settings: &Effective, variable: &str, token: &str) -> bool {
    let headers = settings.variable(variable);
    headers.is_some_and(|headers| percent_decode_str(headers.text()).decode_utf8_lossy().contains(token))
}
