//! What the commands that read the history share: finding its folder, and a session in it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::client::{Client, data_folder};
use crate::config::paths::APP;
use crate::config::{Config, Origin};
use crate::store::queries::{Filter, Reader, Summary};
use crate::trace::Prices;

pub const COST_NOTE: &str =
    "Costs are estimates at list price. A cost marked + leaves out calls to a model with no known price.";

/// The running daemon's folder, unless the user has named one.
pub async fn folder(config: &Config) -> Result<PathBuf> {
    if *config.origin("data_dir") == Origin::Default
        && let Ok(Some(status)) = Client::new(config)?.status().await
        && let Some(folder) = data_folder(&status)
        && folder.exists()
    {
        return Ok(folder);
    }
    Ok(config.settings.data_dir.clone())
}

pub fn open(folder: &Path) -> Result<Reader> {
    Reader::open(folder)?.with_context(|| {
        format!("{} holds no history yet; run Gemini, or `{APP} import --example`", folder.display())
    })
}

/// `id` is a session's id, the start of one, or `last`.
pub fn find(reader: &Reader, id: &str) -> Result<Summary> {
    let matches = if id == "last" { reader.sessions(&Filter::default(), 1, 0)? } else { reader.find(id)? };
    only_match(matches, id)
}

/// Fails unless `id` has matched exactly one session.
pub fn only_match<T>(matches: impl IntoIterator<Item = T>, id: &str) -> Result<T> {
    let mut matches = matches.into_iter();
    let first = matches
        .next()
        .with_context(|| format!("no stored session matches {id:?}; list them with `{APP} sessions`"))?;
    ensure!(matches.next().is_none(), "more than one session starts with {id:?}; give more of its id");
    Ok(first)
}

pub fn prices(config: &Config) -> Result<Prices> {
    Prices::new(config.settings.prices.clone()).context("the built-in price table is broken")
}
