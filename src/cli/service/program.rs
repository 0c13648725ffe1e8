//! The path by which the service and the hooks run this program.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::cli::output::say;
use crate::config::Env;
use crate::config::paths::{self, APP};
use crate::text::file::write_atomically;

pub struct Program {
    /// It outlasts an upgrade.
    pub path: String,
    /// The running binary, if `path` is to hold a copy of it.
    original: Option<PathBuf>,
}

impl Program {
    pub fn own(env: &Env) -> Result<Self> {
        let running = std::env::current_exe()
            .and_then(|program| program.canonicalize())
            .context("cannot find this program's own path")?;
        // npm's folders go when a cache is emptied, or when another version of Node is chosen.
        let is_from_npm = running.iter().any(|folder| folder == "node_modules");
        let (path, original) = if is_from_npm {
            (paths::program_copy(env), Some(running))
        } else {
            (link_on_path(&running, env).unwrap_or(running), None)
        };
        let path = path.to_str().context("this program's path is not UTF-8; move it")?;
        Ok(Self { path: path.to_owned(), original })
    }

    /// Whether `path` does not hold this very build yet.
    pub fn needs_copying(&self) -> bool {
        self.original.as_ref().is_some_and(|original| fs::read(original).ok() != fs::read(&self.path).ok())
    }

    /// The copy is replaced in one step, so a hook or a daemon that is running is not disturbed.
    pub fn put_in_place(&self) -> Result<()> {
        let Some(original) = self.original.as_ref().filter(|_| self.needs_copying()) else { return Ok(()) };
        fs::read(original)
            .and_then(|binary| write_atomically(Path::new(&self.path), &binary, 0o755))
            .with_context(|| format!("cannot copy this program to {}; check that folder", self.path))?;
        say(format_args!("Copied this program to {}, for the service and the hooks.", self.path));
        Ok(())
    }
}

/// A package manager keeps such a link in place through an upgrade.
fn link_on_path(program: &Path, env: &Env) -> Option<PathBuf> {
    let mut links = std::env::split_paths(env.get("PATH").unwrap_or_default()).map(|folder| folder.join(APP));
    links.find(|link| link.is_absolute() && link.canonicalize().is_ok_and(|target| target == program))
}
