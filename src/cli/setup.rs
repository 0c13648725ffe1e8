use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rustix::fs::{Access, access};

use super::doctor::{Level, gemini_checks};
use super::output::{complain, say};
use super::service;
use crate::config::paths::{self, APP};
use crate::config::{Config, Origin};
use crate::gemini::settings::{self, edit};
use crate::service::{Manager, own_program};
use crate::text_file::{TextFile, write_atomically};

const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor setup --dry-run
  gemini-otel-interceptor setup --forward-base https://otel.example.com
  gemini-otel-interceptor setup --project --no-service";

/// Point Gemini CLI here, add its hooks, and start the service
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Setup {
    /// Edit .gemini/settings.json in this folder, and not the user's
    #[arg(long)]
    project: bool,
    /// Leave the service alone
    #[arg(long)]
    no_service: bool,
    /// Show the change, and make none
    #[arg(long)]
    dry_run: bool,
    /// Put back what was there; without --project, remove the service too
    #[arg(long)]
    undo: bool,
}

/// A `settings.json`, which need not exist.
struct SettingsFile {
    /// Where any symlink leads.
    path: PathBuf,
    backup: PathBuf,
    content: Option<TextFile>,
}

impl Setup {
    pub async fn run(self, config: Config) -> Result<()> {
        let named = if self.project {
            settings::project_file(&std::env::current_dir()?)
        } else {
            settings::user_file(&config.env)
        };
        let edited = SettingsFile::read(&named)
            .and_then(|file| if self.undo { self.disconnect(&file) } else { self.connect(&file, &config) });
        edited.with_context(|| format!("{} is left as it is", named.display()))?;
        match self {
            Self { no_service: true, .. } | Self { undo: true, project: true, .. } => {}
            Self { dry_run: true, undo, .. } => {
                say(format_args!(
                    "Would {} the service {}.",
                    if undo { "remove" } else { "install" },
                    Manager::NATIVE.file(&config.env).display()
                ));
            }
            Self { undo: true, .. } => service::uninstall(&config)?,
            _ if service::is_up_to_date(&config) => say("The service is running already."),
            _ => service::install(&config).await.context("Gemini is set up, but the service is not")?,
        }
        Ok(())
    }

    fn connect(&self, file: &SettingsFile, config: &Config) -> Result<()> {
        let url = config.settings.local_url();
        let text = edit::connect(file.text(), &url, &hook_command(config)?)
            .context("mend it, and run this again")?;
        // Gemini cannot read a byte-order mark.
        if text == file.text() && file.content.as_ref().is_some_and(|content| content.is_plain) {
            say(format_args!("{} points to {url} already.", file.path.display()));
        } else if self.dry_run {
            file.show_diff(&text);
            return Ok(());
        } else {
            let mode = file.writable_mode()?;
            if file.content.is_some() && !edit::is_connected(file.text()) {
                write_atomically(&file.backup, &fs::read(&file.path)?, mode)
                    .context("cannot write its backup")?;
                say(format_args!("Saved a backup as {}.", file.backup.display()));
            }
            write_atomically(&file.path, text.as_bytes(), mode)?;
            say(format_args!(
                "{} now points to {url}. Gemini uses it from its next start.",
                file.path.display()
            ));
        }
        for check in gemini_checks(config).into_iter().filter(|check| check.level != Level::Ok) {
            complain(format_args!("warning: {}\n  fix: {}", check.detail, check.fix.unwrap_or_default()));
        }
        Ok(())
    }

    fn disconnect(&self, file: &SettingsFile) -> Result<()> {
        let backup = file
            .backup
            .exists()
            .then(|| TextFile::read(&file.backup))
            .transpose()
            .context("cannot read its backup")?;
        if file.content.is_none() || backup.is_none() && !edit::is_connected(file.text()) {
            say(format_args!("{} has nothing to undo.", file.path.display()));
            return Ok(());
        }
        let before = backup.as_ref().map_or("", |backup| &backup.text);
        let text = edit::disconnect(file.text(), before).context("mend it, and run this again")?;
        if self.dry_run {
            file.show_diff(&text);
            return Ok(());
        }
        let mode = file.writable_mode()?;
        match (text == before, &backup) {
            (true, Some(_)) => write_atomically(&file.path, &fs::read(&file.backup)?, mode)?,
            (true, None) => fs::remove_file(&file.path)?,
            (false, _) => write_atomically(&file.path, text.as_bytes(), mode)?,
        }
        fs::remove_file(&file.backup).ok();
        say(format_args!("{} no longer points here.", file.path.display()));
        Ok(())
    }
}

impl SettingsFile {
    fn read(named: &Path) -> Result<Self> {
        let dangling = || fs::read_link(named).map(|target| named.with_file_name(target));
        let path = named.canonicalize().or_else(|_| dangling()).unwrap_or(named.to_owned());
        let content = path.exists().then(|| TextFile::read(&path)).transpose()?;
        Ok(Self { path, backup: named.with_extension(format!("json.{APP}.bak")), content })
    }

    fn text(&self) -> &str {
        self.content.as_ref().map_or("", |content| &content.text)
    }

    fn writable_mode(&self) -> Result<u32> {
        let Ok(metadata) = self.path.metadata() else { return Ok(0o600) };
        let is_writable = !metadata.permissions().readonly() && access(&self.path, Access::WRITE_OK).is_ok();
        ensure!(
            is_writable,
            "it is read-only; make it writable, or see the change with --dry-run and make it at the file's source"
        );
        Ok(metadata.permissions().mode() & 0o777)
    }

    fn show_diff(&self, new: &str) {
        let name = self.path.display().to_string();
        let mut options = diffy::DiffOptions::new();
        say(options
            .set_original_filename(name.clone())
            .set_modified_filename(name)
            .create_patch(self.text(), new));
    }
}

/// Gemini runs hooks in a shell, with most of the environment taken away.
fn hook_command(config: &Config) -> Result<String> {
    let mut words = vec![own_program(&config.env)?, "hook".to_owned()];
    let is_usual =
        config.file == paths::config_file(&config.env) && config.env.get("XDG_CONFIG_HOME").is_none();
    if config.file.exists() && !is_usual {
        words.extend(["--config".to_owned(), config.file.display().to_string()]);
    }
    for (name, value) in
        [("host", config.settings.host.to_string()), ("port", config.settings.port.to_string())]
    {
        if matches!(config.origin(name), Origin::Flag(_) | Origin::Variable(_)) {
            words.extend([format!("--{name}"), value]);
        }
    }
    settings::hook_command::harmless(&words)
}
