//! Gemini CLI's part of `setup`: its `settings.json`.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::file::EditedFile;
use super::replaced::ReplacedCollector;
use super::warn;
use crate::agents::gemini::settings::previous::{Destination, Previous};
use crate::agents::gemini::settings::{self, Draft, checks, edit, hook_command};
use crate::cli::doctor::Check;
use crate::cli::output::say;
use crate::config::Config;

const MEND: &str = "mend it, and run this again";

pub struct Gemini {
    folder: PathBuf,
    is_project: bool,
    /// The file under the name that Gemini knows it by.
    named: PathBuf,
    file: EditedFile,
}

impl Gemini {
    pub fn read(config: &Config, is_project: bool) -> Result<Self> {
        let folder = std::env::current_dir().context("cannot tell the current folder")?;
        let named =
            if is_project { settings::project_file(&folder) } else { settings::user_file(&config.env) };
        let file = EditedFile::read(&named).with_context(|| format!("cannot read {}", named.display()))?;
        Ok(Self { folder, is_project, named, file })
    }

    /// The context of every error that comes before a change.
    pub fn left_alone(&self) -> String {
        format!("{} is left as it is", self.named.display())
    }

    pub fn previous(&self, config: &Config) -> Result<Previous> {
        Previous::read(self.draft(self.file.text()), &self.folder, config)
    }

    /// Names the destination that is replaced, and keeps it fed or says how to.
    pub fn hand_over(&self, previous: &Previous, config: &mut Config) -> Result<()> {
        match &previous.destination {
            None => {}
            Some(Destination::GoogleCloud) => warn(
                "Gemini was set to send to Google Cloud (target gcp), which gets nothing after this change",
                "run an OpenTelemetry Collector with the googlecloud exporter and give setup its address as \
                 --forward-base, or go back with `setup --undo`",
            ),
            Some(Destination::Unknown) => warn(
                "Gemini's telemetry.otlpEndpoint is replaced; it was no URL, or named a variable that is not set here",
                "if a collector was there, give setup its address as --forward-base",
            ),
            Some(Destination::Collector(collector)) => {
                // One project's collector must not get the conversations of all the others.
                let can_be_adopted = collector.can_be_adopted && !self.is_project;
                let protocol = collector.protocol;
                ReplacedCollector { agent: "Gemini", url: &collector.url, protocol, can_be_adopted }
                    .keep_fed(config)?;
            }
        }
        Ok(())
    }

    /// The file's text once it points to the daemon.
    pub fn connected_text(&self, previous: &Previous, hook: &[String], config: &Config) -> Result<String> {
        let endpoint = previous.own_endpoint.clone().unwrap_or_else(|| config.settings.local_url());
        let connection = edit::Connection {
            endpoint: &endpoint,
            hook_command: &hook_command::harmless(hook)?,
            sets_protocol: !previous.has_protocol,
        };
        edit::connect(self.file.text(), &connection).context(MEND)
    }

    pub fn ensure_can_write(&self, text: &str) -> Result<()> {
        if self.file.holds(text) { Ok(()) } else { self.file.ensure_writable() }
    }

    pub fn connect(&self, text: &str, config: &Config, is_dry_run: bool) -> Result<()> {
        let path = self.file.path.display();
        let url = config.settings.local_url();
        if self.file.holds(text) {
            say(format_args!("{path} points to {url} already."));
        } else if is_dry_run {
            self.file.show_diff(text);
        } else {
            if self.file.exists() && !edit::is_connected(self.file.text()) {
                self.file.back_up()?;
            }
            self.file.write(text)?;
            say(format_args!("{path} now points to {url}. Gemini uses it from its next start."));
        }
        Ok(())
    }

    /// What `doctor` says once the file holds this text.
    pub fn checks(&self, text: &str, config: &Config) -> Vec<Check> {
        checks::all(config, &self.folder, Some(self.draft(text))).into_iter().map(Check::from).collect()
    }

    pub fn disconnect(&self, is_dry_run: bool) -> Result<()> {
        let file = &self.file;
        let backup = file.backup_text()?;
        if !file.exists() || backup.is_none() && !edit::is_connected(file.text()) {
            say(format_args!("{} has nothing to undo.", file.path.display()));
            return Ok(());
        }
        let before = backup.unwrap_or_default();
        let text = edit::disconnect(file.text(), &before).context(MEND)?;
        if is_dry_run {
            file.show_diff(&text);
            return Ok(());
        }
        file.ensure_writable()?;
        if text == before {
            file.restore()?;
        } else {
            file.write(&text)?;
        }
        file.remove_backup();
        say(format_args!("{} no longer points here.", file.path.display()));
        Ok(())
    }

    fn draft<'a>(&'a self, text: &'a str) -> Draft<'a> {
        Draft { path: &self.named, text }
    }
}
