//! Whether Gemini's sandbox keeps it from its endpoint.

use crate::agents::gemini::family::settings::Effective;
use crate::agents::gemini::family::settings::network::{first_filled, is_loopback};
use crate::agents::settings::Finding;

const SEATBELT: &str = "sandbox-exec";

pub fn check(gemini: &Effective) -> Option<Finding> {
    const NAME: &str = "gemini.sandbox";
    let (command, origin) = sandbox_command(gemini)?;
    if command == SEATBELT {
        let profile = gemini.variable("SEATBELT_PROFILE")?;
        if !profile.text().ends_with("-proxied") {
            return None;
        }
        return Some(Finding::failure(
            NAME,
            "Gemini's sandbox lets it reach only its proxy, so nothing arrives",
            format!("choose an -open profile for {}", profile.origin),
        ));
    }
    if let Some(access) = gemini.setting("/tools/sandbox/networkAccess").filter(|found| found.value == false)
    {
        return Some(Finding::failure(
            NAME,
            "Gemini's sandbox has no network, so nothing arrives",
            format!("turn on tools.sandbox.networkAccess in {}", access.origin),
        ));
    }
    let endpoint = gemini.endpoint()?.url()?;
    if !is_loopback(&endpoint) || shares_host_network(gemini) {
        return None;
    }
    Some(Finding::failure(
        NAME,
        format!(
            "Gemini runs in a sandbox (set by {origin}), where loopback is not this machine, so nothing arrives"
        ),
        "export SANDBOX_FLAGS=--network=host; or set host and auth_token here, \
         and use host.docker.internal in telemetry.otlpEndpoint",
    ))
}

/// The program that Gemini would start itself in, and where that was chosen.
fn sandbox_command(gemini: &Effective) -> Option<(String, String)> {
    // This shell is inside one already.
    if first_filled(gemini, &["SANDBOX"]).is_some() {
        return None;
    }
    let mut choice =
        first_filled(gemini, &["GEMINI_SANDBOX"]).or_else(|| gemini.setting("/tools/sandbox"))?;
    if choice.value.is_object() {
        if choice.value["enabled"] != true {
            return None;
        }
        choice.value = choice.value.get("command").cloned().unwrap_or(true.into());
    }
    let named = choice.text().trim().to_lowercase();
    let command = if choice.is_on() || named == "true" {
        if cfg!(target_os = "macos") { SEATBELT } else { "docker" }
    } else {
        named.as_str()
    };
    if matches!(command, "" | "0" | "false") {
        return None;
    }
    Some((command.to_owned(), choice.origin))
}

fn shares_host_network(gemini: &Effective) -> bool {
    let Some(flags) = gemini.variable("SANDBOX_FLAGS") else { return false };
    let words = shlex::split(&flags.text().replace('=', " ")).unwrap_or_default();
    words.windows(2).any(|pair| matches!(pair[0].as_str(), "--network" | "--net") && pair[1] == "host")
}
