//! A user's file that `setup` edits: its backup, its diff and its replacement.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rustix::fs::{Access, access};

use crate::cli::output::say;
use crate::config::Config;
use crate::config::paths::APP;
use crate::text::file::{TextFile, write_atomically};

const OWNER_ONLY: u32 = 0o600;

/// It need not exist.
pub struct EditedFile {
    /// Where any symlink leads.
    pub path: PathBuf,
    backup: PathBuf,
    content: Option<TextFile>,
}

impl EditedFile {
    pub fn read(named: &Path) -> Result<Self> {
        let path = follow_link(named);
        let content = if path.exists() { Some(TextFile::read(&path)?) } else { None };
        let mut backup = named.as_os_str().to_owned();
        backup.push(format!(".{APP}.bak"));
        Ok(Self { path, backup: backup.into(), content })
    }

    pub fn exists(&self) -> bool {
        self.content.is_some()
    }

    pub fn text(&self) -> &str {
        self.content.as_ref().map_or("", |content| &content.text)
    }

    /// Whether it is this text, in UTF-8 with no byte-order mark.
    pub fn holds(&self, text: &str) -> bool {
        self.content.as_ref().is_some_and(|content| content.is_plain && content.text == text)
    }

    pub fn is_writable(&self) -> bool {
        let Ok(metadata) = self.path.metadata() else {
            let folder = self.path.ancestors().find(|folder| folder.exists());
            return folder.is_none_or(|folder| access(folder, Access::WRITE_OK).is_ok());
        };
        !metadata.permissions().readonly() && access(&self.path, Access::WRITE_OK).is_ok()
    }

    pub fn ensure_writable(&self) -> Result<()> {
        ensure!(
            self.is_writable(),
            "it is read-only; make it writable, or see the change with --dry-run and make it in whatever generates the file"
        );
        Ok(())
    }

    pub fn write(&self, text: &str) -> Result<()> {
        Ok(write_atomically(&self.path, text.as_bytes(), self.mode())?)
    }

    pub fn write_for_owner_only(&self, text: &str) -> Result<()> {
        Ok(write_atomically(&self.path, text.as_bytes(), OWNER_ONLY)?)
    }

    pub fn back_up(&self) -> Result<()> {
        write_atomically(&self.backup, &fs::read(&self.path)?, self.mode())
            .context("cannot write its backup")?;
        say(format_args!("Saved a backup as {}.", self.backup.display()));
        Ok(())
    }

    pub fn backup_text(&self) -> Result<Option<String>> {
        if !self.backup.exists() {
            return Ok(None);
        }
        Ok(Some(TextFile::read(&self.backup).context("cannot read its backup")?.text))
    }

    /// Puts the backup back byte for byte. With no backup, there was no file.
    pub fn restore(&self) -> Result<()> {
        if self.backup.exists() {
            write_atomically(&self.path, &fs::read(&self.backup)?, self.mode())?;
        } else {
            fs::remove_file(&self.path)?;
        }
        Ok(())
    }

    pub fn remove_backup(&self) {
        fs::remove_file(&self.backup).ok();
    }

    pub fn show_diff(&self, new: &str, config: &Config) {
        let name = self.path.display().to_string();
        let mut options = diffy::DiffOptions::new();
        options.set_original_filename(name.clone()).set_modified_filename(name);
        let mut diff = options.create_patch(self.text(), new).to_string();
        if let Some(token) = &config.settings.auth_token {
            diff = diff.replace(&token.0, "(hidden)");
        }
        say(diff);
    }

    fn mode(&self) -> u32 {
        self.path.metadata().map_or(OWNER_ONLY, |metadata| metadata.permissions().mode() & 0o777)
    }
}

/// The link's target need not exist.
fn follow_link(named: &Path) -> PathBuf {
    if let Ok(path) = named.canonicalize() {
        return path;
    }
    match fs::read_link(named) {
        Ok(target) => named.with_file_name(target),
        Err(_) => named.to_owned(),
    }
}
