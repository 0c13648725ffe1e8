//! The command line and environment of the service, and their text for each manager.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result};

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

/// Prefers a link on the `PATH`, which outlasts an upgrade by a package manager.
pub fn own_program(env: &Env) -> Result<String> {
    let program = std::env::current_exe()
        .and_then(|program| program.canonicalize())
        .context("cannot find this program's own path")?;
    let mut on_path =
        std::env::split_paths(env.get("PATH").unwrap_or_default()).map(|folder| folder.join(APP));
    let linked =
        on_path.find(|link| link.is_absolute() && link.canonicalize().is_ok_and(|target| target == program));
    linked
        .unwrap_or(program)
        .into_os_string()
        .into_string()
        .ok()
        .context("this program's path is not UTF-8; move it")
}

impl Definition {
    pub fn of(config: &Config) -> Result<Self> {
        let mut command = vec![own_program(&config.env)?];
        if config.file.exists() {
            command.push(format!("--config={}", config.file.display()));
        }
        let mut variables = BTreeMap::new();
        for (name, value) in config
            .env
            .0
            .iter()
            .filter(|(name, _)| CARRIED_OVER.iter().any(|start| name.to_uppercase().starts_with(start)))
        {
            let is_path = !value.is_empty() && (name.ends_with("_CERTIFICATE") || name.ends_with("_KEY"));
            let value = if is_path {
                paths::resolve(value, &Origin::Default, &config.env)?.display().to_string()
            } else {
                value.clone()
            };
            variables.insert(name.clone(), value);
        }
        // The manager's environment may not have them, and they say where the config and the data are.
        for name in ["XDG_CONFIG_HOME", "XDG_STATE_HOME"] {
            variables.extend(config.env.get(name).map(|folder| (name.to_owned(), folder.to_owned())));
        }
        for (spec, given) in SPECS.iter().filter_map(|spec| Some((spec, config.given.get(spec.name)?))) {
            match &given.origin {
                // An empty variable would count as unset.
                Origin::Flag(flag) if given.text.is_empty() => command.push(format!("--{flag}=")),
                Origin::Flag(_) | Origin::Variable(_) => {
                    drop(variables.insert(spec.variable(), given.text.clone()))
                }
                Origin::Default | Origin::File { .. } => {}
            }
        }
        Ok(Self { command, variables, log: paths::home(&config.env).join(LAUNCHD_LOG) })
    }

    pub fn unit(&self) -> String {
        let quoted = |word: &str| {
            let escaped =
                word.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n").replace('\r', r"\r");
            format!("\"{}\"", escaped.replace('%', "%%"))
        };
        // systemd takes no quote or backslash in a program's path, and expands `$` in every word but that.
        let is_odd = self.command.first().is_some_and(|program| program.contains(['"', '\'', '\\', '$']));
        let words =
            is_odd.then_some("/usr/bin/env").into_iter().chain(self.command.iter().map(String::as_str));
        let command = words.map(|word| quoted(&word.replace('$', "$$"))).collect::<Vec<_>>().join(" ");
        let variables: String = self
            .variables
            .iter()
            .map(|(name, value)| format!("Environment={}\n", quoted(&format!("{name}={value}"))))
            .collect();
        format!(
            "[Unit]\nDescription=Gemini CLI OpenTelemetry interceptor\nStartLimitIntervalSec=0\n\n\
             [Service]\nExecStart={command}\n{variables}Restart=on-failure\nRestartSec=3\nUMask=0077\nNoNewPrivileges=true\n\n\
             [Install]\nWantedBy=default.target\n"
        )
    }

    pub fn plist(&self) -> String {
        let text = |text: &str| text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        let command: String =
            self.command.iter().map(|word| format!("    <string>{}</string>\n", text(word))).collect();
        let variable = |(name, value): (&String, &String)| {
            format!("    <key>{}</key><string>{}</string>\n", text(name), text(value))
        };
        let (variables, log) =
            (self.variables.iter().map(variable).collect::<String>(), text(&self.log.to_string_lossy()));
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
