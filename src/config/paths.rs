//! The platform's folders.

use std::path::{Path, PathBuf};

use super::env::Env;
use super::origin::Origin;

pub const APP: &str = env!("CARGO_PKG_NAME");

pub fn home(env: &Env) -> PathBuf {
    env.get("HOME").map(PathBuf::from).or_else(std::env::home_dir).unwrap_or_default()
}

fn xdg_folder(env: &Env, variable: &str) -> Option<PathBuf> {
    env.get(variable).map(PathBuf::from).filter(|folder| folder.is_absolute())
}

fn platform_folder(env: &Env, variable: &str, on_linux: &str) -> PathBuf {
    let default = if cfg!(target_os = "macos") { "Library/Application Support" } else { on_linux };
    xdg_folder(env, variable).unwrap_or_else(|| home(env).join(default))
}

pub fn config_home(env: &Env) -> PathBuf {
    platform_folder(env, "XDG_CONFIG_HOME", ".config")
}

pub fn config_file(env: &Env) -> PathBuf {
    config_home(env).join(APP).join("config.toml")
}

pub fn data_dir(env: &Env) -> PathBuf {
    // On a Mac the config file has the plain folder.
    let app = platform_folder(env, "XDG_STATE_HOME", ".local/state").join(APP);
    if cfg!(target_os = "macos") { app.join("data") } else { app }
}

/// Where `setup` keeps a binary that npm has installed.
pub fn program_copy(env: &Env) -> PathBuf {
    platform_folder(env, "XDG_DATA_HOME", ".local/share").join(APP).join("bin").join(APP)
}

/// An absolute path. `~` is the home folder, and a path in a file is relative to that file.
pub fn resolve(path: impl AsRef<Path>, origin: &Origin, env: &Env) -> std::io::Result<PathBuf> {
    let path = path.as_ref();
    if let Ok(under_home) = path.strip_prefix("~") {
        return std::path::absolute(home(env).join(under_home));
    }
    if let Origin::File { path: file, .. } = origin {
        let folder = file.parent().unwrap_or(file);
        return std::path::absolute(folder.join(path));
    }
    std::path::absolute(path)
}
