//! Whether a Qwen Code that is started in a folder would report to the daemon.

use std::path::Path;

use super::{project_file, user_file};
use crate::agents::gemini::family::settings::{Effective, checks, network};
use crate::agents::qwen_code::PROFILE;
use crate::agents::settings::{Finding, Severity};
use crate::config::{Config, Origin};

pub fn all(qwen: &Effective, folder: &Path, config: &Config) -> Vec<Finding> {
    let mut obstacles = Vec::new();
    obstacles.extend(checks::sdk_disabled(qwen));
    obstacles.extend(checks::outfile(qwen, ""));
    obstacles.extend(checks::protocol(qwen));
    obstacles.extend(network::proxy(qwen));
    obstacles.extend(signal_endpoint(qwen, "Logs", config));
    obstacles.extend(signal_endpoint(qwen, "Traces", config));
    obstacles.extend(service_name(qwen));
    obstacles.extend(folder_trust(qwen, folder, config));

    let enabled = checks::enabled(qwen);
    let is_blocked = enabled.severity != Severity::Ok || !obstacles.is_empty();
    let hooks_off = qwen.setting("/disableAllHooks").filter(|found| found.is_on());
    let hooks = checks::hooks(qwen, hooks_off, "disableAllHooks");
    let mut findings = vec![enabled, checks::endpoint(qwen, config, is_blocked), hooks];
    findings.extend(obstacles);
    findings.extend(token(qwen, config));
    findings
}

/// Over HTTP each signal can have an endpoint of its own, which `setup` leaves alone.
fn signal_endpoint(qwen: &Effective, signal: &str, config: &Config) -> Option<Finding> {
    const NAME: &str = "qwen.signals";
    qwen.protocol().filter(|found| found.text() == "http")?;
    let suffix = format!("OTLP_{}_ENDPOINT", signal.to_uppercase());
    let variables = [qwen.variable_name(&suffix), format!("OTEL_EXPORTER_{suffix}")];
    let found =
        qwen.telemetry(&format!("otlp{signal}Endpoint"), &variables.each_ref().map(String::as_str))?;
    if found.url().is_some_and(|url| network::leads_here(&url, config)) {
        return None;
    }
    let fix = format!("remove that endpoint from {}", found.origin);
    Some(if signal == "Logs" {
        Finding::failure(NAME, "Qwen Code sends its logs elsewhere, so no trace can be made", fix)
    } else {
        Finding::warning(NAME, "Qwen Code sends its spans elsewhere, so retries and waits are not seen", fix)
    })
}

fn service_name(qwen: &Effective) -> Option<Finding> {
    let by_variable = qwen.variable("OTEL_SERVICE_NAME").filter(|found| !found.text().trim().is_empty());
    let found = by_variable.or_else(|| qwen.setting("/telemetry/resourceAttributes/service.name"))?;
    let detail = "Qwen Code reports under another service name, so its telemetry is not recognised";
    let fix = format!("remove that name from {}", found.origin);
    (found.text().trim() != PROFILE.name).then(|| Finding::failure("qwen.service", detail, fix))
}

/// Every folder is trusted unless the user has turned folder trust on.
fn folder_trust(qwen: &Effective, folder: &Path, config: &Config) -> Option<Finding> {
    qwen.setting("/security/folderTrust/enabled").filter(|found| found.is_on())?;
    let project = project_file(folder);
    let is_set_by_project =
        Path::new(&qwen.endpoint()?.origin) == project && project != user_file(&config.env);
    let detail = format!("Qwen Code reads {} only if it trusts that folder", project.display());
    let fix = format!("trust the folder in Qwen Code, or {} without --project", qwen.cli.run_setup);
    is_set_by_project.then(|| Finding::warning("qwen.trust", detail, fix))
}

/// Its settings have no place for a header.
fn token(qwen: &Effective, config: &Config) -> Vec<Finding> {
    const NAME: &str = "qwen.token";
    let mut findings = Vec::new();
    let Some(token) = &config.settings.auth_token else { return findings };
    if !checks::has_token(qwen, "OTEL_EXPORTER_OTLP_HEADERS", &token.0) {
        let fix = "export OTEL_EXPORTER_OTLP_HEADERS='Authorization=Bearer%20TOKEN'";
        findings.push(Finding::failure(NAME, "Qwen Code does not send the auth_token", fix));
    }
    if !matches!(config.origin("auth_token"), Origin::File { .. }) {
        let detail = "the auth_token is not in the config file, so Qwen Code's hooks may be refused";
        findings.push(Finding::warning(NAME, detail, format!("put auth_token in {}", config.file.display())));
    }
    findings
}
