//! The command line and environment of the service, and their text for each manager.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;

use super::program::Program;
use crate::config::paths::{self, APP};
use crate::config::{Config, Env, Origin, SPECS};

pub const LAUNCHD_LOG: &str = "Library/Logs/gemini-otel-interceptor.log";
/// The starts of the other variables that change what the daemon does.
const CARRIED_OVER: &[&str] = &[
    "OTEL_EXPORTER_OTLP_",
    "OTEL_METRIC_EXPORT_",
    "SSL_CERT_",
    "HTTP_PROXY",
    "HTTPS_PROXY",
    "ALL_PROXY",
    "NO_PROXY",
];

pub struct Definition {
    command: Vec<String>,
    /// Settings go here and not on the command line, where other users could see a token.
    variables: BTreeMap<String, String>,
    log: PathBuf,
}

impl Definition {
    pub fn of(config: &Config) -> Result<Self> {
        let mut command = vec![Program::own(&config.env)?.path];
        if config.file.exists() {
            command.push(format!("--config={}", config.file.display()));
        }
        let mut variables = carried_over(&config.env)?;
        for spec in SPECS {
            let Some(given) = config.given.get(spec.name) else { continue };
            match &given.origin {
                // An empty variable would count as unset.
                Origin::Flag(flag) if given.text.is_empty() => command.push(format!("--{flag}=")),
                Origin::Flag(_) | Origin::Variable(_) => {
                    variables.insert(spec.variable(), given.text.clone());
                }
                Origin::Default | Origin::File { .. } => {}
            }
        }
        Ok(Self { command, variables, log: paths::home(&config.env).join(LAUNCHD_LOG) })
    }

    pub fn unit(&self) -> String {
        let mut words = Vec::new();
        // systemd takes no quote or backslash in a program's path, and expands `$` in every word but that.
        if self.command.first().is_some_and(|program| program.contains(['"', '\'', '\\', '$'])) {
            words.push(systemd_quoted("/usr/bin/env"));
        }
        for word in &self.command {
            words.push(systemd_quoted(&word.replace('$', "$$")));
        }
        let command = words.join(" ");
        let mut variables = String::new();
        for (name, value) in &self.variables {
            variables += &format!("Environment={}\n", systemd_quoted(&format!("{name}={value}")));
        }
        format!(
            "[Unit]\nDescription=Gemini CLI OpenTelemetry interceptor\nStartLimitIntervalSec=0\n\n\
             [Service]\nExecStart={command}\n{variables}Restart=on-failure\nRestartSec=3\nUMask=0077\nNoNewPrivileges=true\n\n\
             [Install]\nWantedBy=default.target\n"
        )
    }

    pub fn plist(&self) -> String {
        let mut command = String::new();
        for word in &self.command {
            command += &format!("    <string>{}</string>\n", xml_escaped(word));
        }
        let mut variables = String::new();
        for (name, value) in &self.variables {
            variables +=
                &format!("    <key>{}</key><string>{}</string>\n", xml_escaped(name), xml_escaped(value));
        }
        let log = xml_escaped(&self.log.to_string_lossy());
        format!(
            r#"<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">
<dict>
  <key>Label</key><string>{APP}</string>
  <key>ProgramArguments</key>
  <array>
{command}  </array>
  <key>EnvironmentVariables</key>
  <dict>
{variables}  </dict>
  <key>RunAtLoad</key><true/>
  <key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
  <key>StandardErrorPath</key><string>{log}</string>
</dict>
</plist>
"#
        )
    }
}

/// The variables of this shell that the service needs, other than our settings.
fn carried_over(env: &Env) -> Result<BTreeMap<String, String>> {
    let mut variables = BTreeMap::new();
    for (name, value) in &env.0 {
        if !CARRIED_OVER.iter().any(|start| name.to_uppercase().starts_with(start)) {
            continue;
        }
        let is_path = !value.is_empty() && (name.ends_with("_CERTIFICATE") || name.ends_with("_KEY"));
        let value = if is_path {
            paths::resolve(value, &Origin::Default, env)?.display().to_string()
        } else {
            value.clone()
        };
        variables.insert(name.clone(), value);
    }
    // The manager's environment may not have them, and they say where the config and the data are.
    for name in ["XDG_CONFIG_HOME", "XDG_STATE_HOME"] {
        if let Some(folder) = env.get(name) {
            variables.insert(name.to_owned(), folder.to_owned());
        }
    }
    Ok(variables)
}

fn systemd_quoted(word: &str) -> String {
    let escaped = word
        .replace('\\', r"\\")
        .replace('"', "\\\"")
        .replace('\n', r"\n")
        .replace('\r', r"\r")
        .replace('%', "%%");
    format!("\"{escaped}\"")
}

fn xml_escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
