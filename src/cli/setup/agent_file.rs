//! One of an agent's settings files, as `setup` connects and disconnects it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::file::EditedFile;
use crate::agents::settings::{AgentSettings, Destination, FileText};
use crate::cli::output::say;
use crate::config::Config;

pub struct AgentFile {
    agent: &'static dyn AgentSettings,
    /// As the agent knows it, with no symlink followed.
    path: PathBuf,
    file: EditedFile,
}

/// The text that connects a file, not written yet.
pub struct Edit<'a> {
    target: &'a AgentFile,
    text: String,
}

impl AgentFile {
    pub fn read(agent: &'static dyn AgentSettings, path: PathBuf) -> Result<Self> {
        let file = EditedFile::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self { agent, path, file })
    }

    pub fn replaced_destination(&self, folder: &Path, config: &Config) -> Result<Option<Destination>> {
        self.agent.replaced_destination(self.current(), folder, config).with_context(|| self.unchanged())
    }

    pub fn plan_edit(&self, hook: &[String], folder: &Path, config: &Config) -> Result<Edit<'_>> {
        let text =
            self.agent.connect(self.current(), hook, folder, config).with_context(|| self.unchanged())?;
        Ok(Edit { target: self, text })
    }

    pub fn disconnect(&self, config: &Config, is_dry_run: bool) -> Result<()> {
        self.undo_edit(config, is_dry_run).with_context(|| self.unchanged())
    }

    fn undo_edit(&self, config: &Config, is_dry_run: bool) -> Result<()> {
        let file = &self.file;
        let backup = file.backup_text()?;
        let was_edited = backup.is_some() || self.agent.is_connected(self.current());
        if !file.exists() || !was_edited {
            say(format_args!("{} has nothing to undo.", file.path.display()));
            return Ok(());
        }
        let backup = backup.unwrap_or_default();
        let text = self.agent.disconnect(self.current(), &backup)?;
        if is_dry_run {
            file.show_diff(&text, config);
            return Ok(());
        }
        file.ensure_writable()?;
        if text == backup {
            file.restore()?;
        } else {
            file.write(&text)?;
        }
        file.remove_backup();
        say(format_args!("{} no longer points here.", file.path.display()));
        Ok(())
    }

    fn back_up_and_write(&self, text: &str) -> Result<()> {
        // The backup is of the file as it was before the first `setup`.
        if self.file.exists() && !self.agent.is_connected(self.current()) {
            self.file.back_up()?;
        }
        self.file.write(text)
    }

    fn current(&self) -> FileText<'_> {
        FileText { path: &self.path, text: self.file.text() }
    }

    /// The context of every error that comes before a change.
    fn unchanged(&self) -> String {
        format!("{} is left as it is", self.path.display())
    }
}

impl Edit<'_> {
    pub fn draft(&self) -> FileText<'_> {
        FileText { path: &self.target.path, text: &self.text }
    }

    pub fn ensure_writable(&self) -> Result<()> {
        if self.target.file.holds(&self.text) {
            return Ok(());
        }
        self.target.file.ensure_writable().with_context(|| self.target.unchanged())
    }

    pub fn apply(&self, config: &Config, is_dry_run: bool) -> Result<()> {
        let target = self.target;
        let path = target.file.path.display();
        let url = config.settings.local_url();
        if target.file.holds(&self.text) {
            say(format_args!("{path} points to {url} already."));
        } else if is_dry_run {
            target.file.show_diff(&self.text, config);
        } else {
            target.back_up_and_write(&self.text).with_context(|| target.unchanged())?;
            let agent = target.agent.display_name();
            say(format_args!("{path} now points to {url}. {agent} uses it from its next start."));
        }
        Ok(())
    }
}
