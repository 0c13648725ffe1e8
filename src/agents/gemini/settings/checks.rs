//! Whether a Gemini CLI that is started in a folder would report to the daemon.

use std::path::Path;

use anyhow::Result;

use super::trust::{self, Trust};
use super::{RUN_SETUP, sandbox, trusted, untrusted};
use crate::agents::gemini::family::settings::checks::{
    self, enabled, endpoint, has_token, outfile, protocol, sdk_disabled,
};
use crate::agents::gemini::family::settings::{Effective, network};
use crate::agents::settings::json_hooks::HOOK_NAME;
use crate::agents::settings::{FileText, Finding, Severity};
use crate::config::paths::APP;
use crate::config::{Config, Origin};

/// With drafts, the findings are those that would follow from saving them.
pub fn in_folder(config: &Config, folder: &Path, drafts: &[FileText<'_>]) -> Result<Vec<Finding>> {
    let mut if_trusted = of_settings(&trusted(&config.env, folder, drafts)?, config);
    let untrusted = untrusted(&config.env, drafts)?;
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
    obstacles.extend(outfile(gemini, &format!("; `{APP} import` reads what it has written")));
    obstacles.extend(target(gemini));
    obstacles.extend(protocol(gemini));
    obstacles.extend(cli_auth(gemini));
    obstacles.extend(network::proxy(gemini));
    obstacles.extend(sandbox::check(gemini));

    let enabled = enabled(gemini);
    let is_blocked = enabled.severity != Severity::Ok || !obstacles.is_empty();
    let mut findings = vec![enabled, endpoint(gemini, config, is_blocked), hooks(gemini)];
    findings.extend(harmful_hooks(gemini));
    findings.extend(obstacles);
    findings.extend(token(gemini, config));
    findings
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
    let all_off = gemini.setting("/hooksConfig/enabled").filter(|found| found.value == false);
    let ours_off = gemini.setting("/hooksConfig/disabled").filter(|found| {
        found.value.as_array().is_some_and(|names| names.iter().any(|name| name == HOOK_NAME))
    });
    checks::hooks(gemini, all_off.or(ours_off), "hooksConfig")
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
    let variables = ["OTEL_EXPORTER_OTLP_HEADERS", "GEMINI_TELEMETRY_OTLP_HEADERS"];
    if variables.iter().any(|variable| has_token(gemini, variable, token)) {
        return true;
    }
    let Some(headers) = gemini.setting("/telemetry/otlpHeaders") else { return false };
    let mut values = headers.value.as_object().into_iter().flat_map(|headers| headers.values());
    values.any(|value| value.as_str().is_some_and(|value| value.contains(token)))
}
