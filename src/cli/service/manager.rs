//! The user service: a systemd unit or a launchd agent.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::definition::{self, Definition};
use crate::config::paths::{self, APP};
use crate::config::{Config, Env};
use crate::text::file::write_atomically;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Manager {
    Systemd,
    Launchd,
}

impl Manager {
    pub const NATIVE: Self = if cfg!(target_os = "macos") { Self::Launchd } else { Self::Systemd };

    /// The one that is running for this user.
    pub fn find() -> Result<Self> {
        let answer = match Self::NATIVE {
            Self::Systemd => systemctl(&["show-environment"]),
            Self::Launchd => launchctl(&["print", &launchd_domain()]),
        };
        if let Err(error) = answer {
            bail!(
                "no systemd user manager or launchd answers here ({error:#}).\n\
                 Run `{APP}` in a terminal instead, or start it from your shell's profile:\n\n    \
                 nohup {APP} >/dev/null 2>&1 &"
            );
        }
        Ok(Self::NATIVE)
    }

    pub fn file(self, env: &Env) -> PathBuf {
        match self {
            Self::Systemd => paths::config_home(env).join(format!("systemd/user/{APP}.service")),
            Self::Launchd => paths::home(env).join(format!("Library/LaunchAgents/{APP}.plist")),
        }
    }

    pub fn text(self, config: &Config) -> Result<String> {
        let definition = Definition::of(config)?;
        Ok(if self == Self::Systemd { definition.unit() } else { definition.plist() })
    }

    pub fn is_running(self) -> bool {
        match self {
            Self::Systemd => systemctl(&["is-active", APP]).is_ok(),
            Self::Launchd => launchctl(&["print", &launchd_service()])
                .is_ok_and(|report| report.contains("state = running")),
        }
    }

    pub fn log_hint(self) -> String {
        if self == Self::Systemd {
            format!("journalctl --user -u {APP}")
        } else {
            format!("cat ~/{}", definition::LAUNCHD_LOG)
        }
    }

    /// Restarts it if it is running.
    pub fn install(self, config: &Config) -> Result<()> {
        let file = self.file(&config.env);
        // It may hold a token.
        write_atomically(&file, self.text(config)?.as_bytes(), 0o600)
            .with_context(|| format!("cannot write {}", file.display()))?;
        match self {
            Self::Systemd => {
                systemctl(&["daemon-reload"])?;
                systemctl(&["enable", APP])?;
                systemctl(&["restart", APP])?;
            }
            Self::Launchd => {
                self.unload();
                launchctl(&["enable", &launchd_service()])?;
                launchctl(&["bootstrap", &launchd_domain(), &file.to_string_lossy()])?;
            }
        }
        Ok(())
    }

    /// Returns whether it was installed.
    pub fn uninstall(self, env: &Env) -> Result<bool> {
        let file = self.file(env);
        if !file.exists() {
            return Ok(false);
        }
        self.unload();
        std::fs::remove_file(&file).with_context(|| format!("cannot remove {}", file.display()))?;
        if self == Self::Systemd {
            systemctl(&["daemon-reload"]).ok();
        }
        Ok(true)
    }

    /// It is no fault if the service was not loaded.
    fn unload(self) {
        if self == Self::Systemd {
            systemctl(&["disable", "--now", APP]).ok();
            return;
        }
        launchctl(&["bootout", &launchd_service()]).ok();
        // bootout returns before the daemon has flushed, and bootstrap fails until it has.
        for _ in 0..60 {
            if launchctl(&["print", &launchd_service()]).is_err() {
                return;
            }
            std::thread::sleep(Duration::from_millis(100));
        }
    }
}

fn launchd_domain() -> String {
    format!("gui/{}", rustix::process::getuid().as_raw())
}

fn launchd_service() -> String {
    format!("{}/{APP}", launchd_domain())
}

fn systemctl(words: &[&str]) -> Result<String> {
    run("systemctl", &[&["--user"], words].concat())
}

fn launchctl(words: &[&str]) -> Result<String> {
    run("launchctl", words)
}

fn run(program: &str, words: &[&str]) -> Result<String> {
    let output =
        Command::new(program).args(words).output().with_context(|| format!("cannot run {program}"))?;
    ensure!(
        output.status.success(),
        "`{program} {}` said: {}",
        words.join(" "),
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
