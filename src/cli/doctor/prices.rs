//! How old the price table is, and which models in the history have no price.

use anyhow::Result;

use crate::agents::settings::Finding;
use crate::cli::history;
use crate::config::Config;
use crate::history::{Grouping, Selection};
use crate::store::queries::{Filter, Reader};
use crate::time::UnixTime;
use crate::trace::{Prices, Usage};

const CHECK: &str = "prices";

pub async fn check(config: &Config) -> Finding {
    let table = format!("the price table is from {}", Prices::source());
    match unpriced_models(config).await {
        Ok(models) if models.is_empty() => Finding::ok(CHECK, table),
        Ok(models) => Finding::warning(
            CHECK,
            format!("no price is known for {}; {table}", models.join(", ")),
            "add a [[prices]] entry for each to the config file, or install a newer release",
        ),
        Err(error) => Finding::warning(
            CHECK,
            format!("{table}, but the history's models cannot be read: {error:#}"),
            "check that `data_dir` is the daemon's folder, and that you may read it",
        ),
    }
}

/// Those with a call that got no cost, and whose next call would get none either.
async fn unpriced_models(config: &Config) -> Result<Vec<String>> {
    // The daemon's check reports a daemon that cannot be asked for its folder.
    let folder = history::folder(config).await.unwrap_or_else(|_| config.settings.data_dir.clone());
    let Some(reader) = Reader::open(&folder)? else { return Ok(Vec::new()) };
    let prices = history::prices(config)?;
    let [mut models] = Selection::of(&reader, Filter::default())?.usage([Grouping::Model])?.groups;
    models.retain(|model| model.sums.unpriced_calls > 0);
    models.retain(|model| prices.cost(&model.name, UnixTime::now(), &Usage::default()).is_none());
    Ok(models.into_iter().map(|model| model.name).collect())
}
