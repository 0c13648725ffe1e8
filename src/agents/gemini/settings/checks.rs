//! Whether a Gemini CLI that is started in a folder would report to the daemon.

use std::path::Path;

use anyhow::Result;
use percent_encoding::percent_decode_str;

use super::trust::{self, Trust};
use super::{Effective, network};
use crate::agents::gemini::hook::EVENTS;
use crate::agents::settings::json_hooks::HOOK_NAME;
use crate::agents::settings::{FileText, Finding, Severity, hook_command};
use crate::config::paths::APP;
use crate::config::{Config, Origin, shown_url};

const RUN_SETUP: &str = "run `gemini-otel-interceptor setup`";

/// With drafts, the findings are those that would follow from saving them.
pub fn in_folder(config: &Config, folder: &Path, drafts: &[FileText<'_>]) -> Result<Vec<Finding>> {
    let mut if_trusted = of_settings(&Effective::trusted(&config.env, folder, drafts)?, config);
    let untrusted = Effective::untrusted(&config.env, drafts)?;
    let trust = trust::of_folder(folder, &untrusted, &config.env)?;
    if trust == Trust::Granted {
        return Ok(if_trusted);
    }
    let if_untrusted = of_settings(&untrusted, config);
    let fixed_by_trust =
        if_untrusted.iter().filter(|finding| finding.severity > severity_of(finding.name, &if_trusted));
    if let Some(severity) = fixed_by_trust.map(|finding| finding.severity).max() {
        // What holds only in a trusted folder must not be reported as well.
        if_trusted.retain(|finding| finding.severity >= severity_of(finding.name, &if_untrusted));
        if_trusted.insert(0, untrusted_folder(folder, severity));
        return Ok(if_trusted);
    }
    // An undecided folder is one answer away from being trusted, so its faults count.
    Ok(if trust == Trust::Denied { if_untrusted } else { if_trusted })
}

fn severity_of(name: &str, findings: &[Finding]) -> Severity {
    let named = findings.iter().filter(|finding| finding.name == name);
    named.map(|finding| finding.severity).max().unwrap_or(Severity::Ok)
}

fn untrusted_folder(folder: &Path, severity: Severity) -> Finding {
    Finding {
        name: "gemini.trust",
        severity,
        detail: format!("Gemini does not trust {}, so it ignores the settings there", folder.display()),
        fix: Some(format!("trust the folder with /permissions in Gemini, or {RUN_SETUP} without --project")),
    }
}

fn of_settings(gemini: &Effective, config: &Config) -> Vec<Finding> {
    let mut obstacles = Vec::new();
    obstacles.extend(sdk_disabled(gemini));
    obstacles.extend(outfile(gemini));
    obstacles.extend(target(gemini));
    obstacles.extend(protocol(gemini));
    obstacles.extend(cli_auth(gemini));
    obstacles.extend(network::proxy(gemini));
    obstacles.extend(network::sandbox(gemini));

    let enabled = enabled(gemini);
    let is_blocked = enabled.severity != Severity::Ok || !obstacles.is_empty();
    let mut findings = vec![enabled, endpoint(gemini, config, is_blocked), hooks(gemini)];
    findings.extend(harmful_hooks(gemini));
    findings.extend(obstacles);
    findings.extend(token(gemini, config));
    findings
}

fn enabled(gemini: &Effective) -> Finding {
    const NAME: &str = "gemini.enabled";
    const OFF: &str = "Gemini's telemetry is off";
    match gemini.telemetry("enabled", &["GEMINI_TELEMETRY_ENABLED"]) {
        Some(found) if found.is_on() => Finding::ok(NAME, "Gemini's telemetry is on"),
        Some(found) => Finding::failure(NAME, OFF, format!("turn it on in {}", found.origin)),
        None => Finding::failure(NAME, OFF, RUN_SETUP),
    }
}

fn endpoint(gemini: &Effective, config: &Config, is_blocked: bool) -> Finding {
    const NAME: &str = "gemini.endpoint";
    let Some(found) = gemini.endpoint() else {
        return Finding::failure(NAME, "Gemini has no telemetry.otlpEndpoint", RUN_SETUP);
    };
    let origin = &found.origin;
    let detail = match found.url() {
        Some(url) if network::leads_here(&url, config) => {
            let claim = if is_blocked { "Gemini's endpoint is this daemon" } else { "Gemini sends here" };
            return Finding::ok(NAME, format!("{claim} (set by {origin})"));
        }
        Some(url) => format!("Gemini sends to {} (set by {origin})", shown_url(&url)),
        None if found.text().is_empty() => format!("Gemini's endpoint is empty (set by {origin})"),
        None if found.text().contains('$') => {
            format!("Gemini's endpoint names a variable that is not set (set by {origin})")
        }
        None => format!("Gemini's endpoint is not a URL (set by {origin})"),
    };
    let own = config.settings.local_url();
    let fix = if origin.starts_with("OTEL_") {
        format!("export GEMINI_TELEMETRY_OTLP_ENDPOINT={own}, which Gemini prefers, or unset the other")
    } else {
        format!("change it to {own}")
    };
    Finding::failure(NAME, detail, fix)
}

fn sdk_disabled(gemini: &Effective) -> Option<Finding> {
    let found = gemini.variable("OTEL_SDK_DISABLED")?;
    if !found.text().trim().eq_ignore_ascii_case("true") {
        return None;
    }
    let detail = "Gemini's OpenTelemetry SDK is disabled, so it sends nothing";
    Some(Finding::failure("gemini.sdk", detail, format!("unset {}", found.origin)))
}

fn outfile(gemini: &Effective) -> Option<Finding> {
    let found = gemini.telemetry("outfile", &["GEMINI_TELEMETRY_OUTFILE"])?;
    if found.text().is_empty() {
        return None;
    }
    Some(Finding::failure(
        "gemini.outfile",
        "telemetry.outfile is set, so Gemini writes to a file and sends nothing",
        format!("remove it from {}; `{APP} import` reads what it has written", found.origin),
    ))
}

fn uses_collector(gemini: &Effective) -> bool {
    gemini.telemetry("useCollector", &["GEMINI_TELEMETRY_USE_COLLECTOR"]).is_some_and(|found| found.is_on())
}

fn target(gemini: &Effective) -> Option<Finding> {
    let found = gemini.telemetry("target", &["GEMINI_TELEMETRY_TARGET"])?;
    let detail = match found.text() {
        "local" => return None,
        "gcp" if uses_collector(gemini) => return None,
        "gcp" => "telemetry.target is gcp, so Gemini sends to Google Cloud and not here",
        _ => "telemetry.target is neither local nor gcp, so Gemini does not start",
    };
    Some(Finding::failure("gemini.target", detail, format!("change it to local in {}", found.origin)))
}

fn protocol(gemini: &Effective) -> Option<Finding> {
    let found = gemini.protocol().filter(|found| !matches!(found.text(), "grpc" | "http"))?;
    Some(Finding::failure(
        "gemini.protocol",
        "telemetry.otlpProtocol is neither http nor grpc, so Gemini does not start",
        format!("change it to http in {}", found.origin),
    ))
}

/// With `useCliAuth` Gemini starts its telemetry only after a Google sign-in, and never with a collector.
fn cli_auth(gemini: &Effective) -> Option<Finding> {
    let found = gemini.telemetry("useCliAuth", &["GEMINI_TELEMETRY_USE_CLI_AUTH"])?;
    if !found.is_on() {
        return None;
    }
    let auth_type = gemini.setting("/security/auth/selectedType");
    let detail = if uses_collector(gemini) {
        "telemetry.useCliAuth and useCollector are both on, so Gemini sends nothing"
    } else if auth_type.is_some_and(|found| found.text() == "oauth-personal") {
        return None;
    } else {
        "telemetry.useCliAuth is on, so Gemini sends nothing without a Google sign-in"
    };
    Some(Finding::failure("gemini.auth", detail, format!("turn useCliAuth off in {}", found.origin)))
}

fn hooks(gemini: &Effective) -> Finding {
    const NAME: &str = "gemini.hooks";
    let mut programs = Vec::new();
    for event in EVENTS {
        let Some(program) = gemini.own_hook(event).and_then(hook_command::program) else {
            let detail =
                "Gemini has no hooks of ours, so a turn is sent only once Gemini has been quiet for a while";
            return Finding::warning(NAME, detail, RUN_SETUP);
        };
        programs.push(program);
    }
    let all_off = gemini.setting("/hooksConfig/enabled").filter(|found| found.value == false);
    let ours_off = gemini.setting("/hooksConfig/disabled").filter(|found| {
        found.value.as_array().is_some_and(|names| names.iter().any(|name| name == HOOK_NAME))
    });
    if let Some(found) = all_off.or(ours_off) {
        let detail =
            "our hooks are turned off, so a turn is sent only once Gemini has been quiet for a while";
        return Finding::warning(NAME, detail, format!("see hooksConfig in {}", found.origin));
    }
    match programs.iter().map(Path::new).find(|program| program.is_absolute() && !program.exists()) {
        Some(gone) => {
            Finding::failure(NAME, format!("Gemini's hooks run {}, which is gone", gone.display()), RUN_SETUP)
        }
        None => Finding::ok(NAME, "Gemini's hooks report the end of turns and sessions"),
    }
}

pub fn harmful_hooks(gemini: &Effective) -> Vec<Finding> {
    let mut findings = Vec::new();
    for file in gemini.files_with_harmful_hooks() {
        let detail = format!(
            "the hook in {} makes Gemini call the model without end if {APP} is removed",
            file.display()
        );
        let fix = format!("run `{APP} setup` again, with --project if that is a project's file");
        findings.push(Finding::failure("gemini.hooks", detail, fix));
    }
    findings
}

fn token(gemini: &Effective, config: &Config) -> Vec<Finding> {
    const NAME: &str = "gemini.token";
    let mut findings = Vec::new();
    let Some(token) = &config.settings.auth_token else { return findings };
    if !sends_token(gemini, &token.0) {
        let fix = "export OTEL_EXPORTER_OTLP_HEADERS='Authorization=Bearer%20TOKEN'";
        findings.push(Finding::failure(NAME, "Gemini does not send the auth_token", fix));
    }
    if !matches!(config.origin("auth_token"), Origin::File { .. }) {
        let fix = format!("put auth_token in {}", config.file.display());
        findings.push(Finding::warning(NAME, "Gemini hides tokens from its hooks, so they are refused", fix));
    }
    findings
}

fn sends_token(gemini: &Effective, token: &str) -> bool {
    for name in ["OTEL_EXPORTER_OTLP_HEADERS", "GEMINI_TELEMETRY_OTLP_HEADERS"] {
        if let Some(headers) = gemini.variable(name)
            && percent_decode_str(headers.text()).decode_utf8_lossy().contains(token)
        {
            return true;
        }
    }
    let Some(headers) = gemini.setting("/telemetry/otlpHeaders") else { return false };
    let mut values = headers.value.as_object().into_iter().flat_map(|headers| headers.values());
    values.any(|value| value.as_str().is_some_and(|value| value.contains(token)))
}
