//! `delete`: removes sessions from the store, through the daemon if one has it open.

use std::collections::BTreeSet;
use std::io::{IsTerminal, stdin};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::client::{Client, data_folder};
use super::output::{complain, json, say};
use super::{history, since};
use crate::config::Config;
use crate::pipeline::{Now, Pipeline, Rules};
use crate::server::receive::{ERASE_PATH, INVENTORY_PATH};
use crate::store::deletion::{Deleted, Deletion, Inventory};
use crate::store::queries::{Filter, Reader};
use crate::store::{self, Store};
use crate::text::format::{self, plural};
use crate::time::UnixTime;

const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor delete last
  gemini-otel-interceptor delete --before 7d
  gemini-otel-interceptor delete --all --yes";
/// The most sessions that the question names.
const MAX_LISTED: usize = 10;

/// Erase sessions from the history and from what waits to be sent
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = clap::ArgGroup::new("which").required(true))]
pub struct Delete {
    /// A session's id, the start of one, or `last`
    #[arg(group = "which", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    id: Option<String>,
    /// All sessions last active before a date (2026-12-01), or more than this long ago (12h, 7d)
    #[arg(long, group = "which", value_name = "WHEN", value_parser = since::parse)]
    before: Option<UnixTime>,
    /// All sessions, and everything else that waits to be sent
    #[arg(long, group = "which")]
    all: bool,
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Delete {
    pub async fn run(self, config: Config) -> Result<()> {
        let folder = history::folder(&config).await?;
        ensure!(
            folder.exists(),
            "{} does not exist, so nothing is stored there; check data_dir",
            folder.display()
        );
        let rules = Arc::new(Rules::new(config)?);
        // The store is closed again before the user is asked, so that a daemon can start.
        let inventory = OpenStore::at(&folder, &rules).await?.inventory().await?;
        let ids = self.choose(&inventory, &folder)?;
        if !self.yes && (self.all || !ids.is_empty()) {
            self.confirm(&ids, &inventory, &folder)?;
        }
        let deletion = if self.all { Deletion::Everything } else { Deletion::Sessions(ids.clone()) };
        let deleted = OpenStore::at(&folder, &rules).await?.delete(&deletion).await?;
        self.report(&ids, &deleted)
    }

    fn choose(&self, inventory: &Inventory, folder: &Path) -> Result<BTreeSet<String>> {
        match self.id.as_deref() {
            Some("last") => Ok(BTreeSet::from([last_session(inventory, folder)?])),
            Some(start) => Ok(BTreeSet::from([session_starting_with(start, inventory)?])),
            None => Ok(sessions_before(self.before, inventory)),
        }
    }

    fn confirm(&self, ids: &BTreeSet<String>, inventory: &Inventory, folder: &Path) -> Result<()> {
        let sessions = plural(ids.len() as u64, "session");
        let what = if self.all { format!("{sessions} and all that waits to be sent") } else { sessions };
        ensure!(
            stdin().is_terminal(),
            "this would delete {what}, and there is no terminal to ask in; add --yes"
        );
        let chosen = inventory.iter().filter(|(id, _)| ids.contains(*id));
        for (id, last_active) in chosen.take(MAX_LISTED) {
            let time = format::minute(last_active.timestamp());
            complain(format_args!("  {}  last active {time}", format::line(id, 64)));
        }
        if ids.len() > MAX_LISTED {
            complain(format_args!("  and {} more", ids.len() - MAX_LISTED));
        }
        complain(format_args!("Delete {what} from {}? This cannot be undone. [y/N]", folder.display()));
        let mut answer = String::new();
        stdin().read_line(&mut answer).context("cannot read the answer; add --yes")?;
        let answer = answer.trim().to_lowercase();
        ensure!(answer == "y" || answer == "yes", "nothing was deleted");
        Ok(())
    }

    fn report(&self, ids: &BTreeSet<String>, deleted: &Deleted) -> Result<()> {
        for file in &deleted.damaged_files {
            complain(format_args!(
                "warning: {} may still hold a copy; remove it, or use --all",
                file.display()
            ));
        }
        if self.json {
            return json(&serde_json::json!({"sessions": ids, "records": deleted.records}));
        }
        say(format_args!(
            "Deleted {} and {} that had not been sent. Destinations keep what they already have.",
            plural(ids.len() as u64, "session"),
            plural(deleted.records, "record")
        ));
        Ok(())
    }
}

/// The one that `show last` draws, if there is a history.
fn last_session(inventory: &Inventory, folder: &Path) -> Result<String> {
    if let Some(reader) = Reader::open(folder)?
        && let Some(session) = reader.sessions(&Filter::default(), 1, 0)?.pop()
    {
        return Ok(session.id);
    }
    let latest = inventory.iter().max_by_key(|(_, last_active)| **last_active);
    let (id, _) = latest.context("no session is stored")?;
    Ok(id.clone())
}

fn session_starting_with(start: &str, inventory: &Inventory) -> Result<String> {
    if inventory.contains_key(start) {
        return Ok(start.to_owned());
    }
    let matches = inventory.keys().filter(|id| id.starts_with(start));
    history::only_match(matches, start).cloned()
}

/// With no limit, all of them.
fn sessions_before(limit: Option<UnixTime>, inventory: &Inventory) -> BTreeSet<String> {
    let mut ids = BTreeSet::new();
    for (id, last_active) in inventory {
        if limit.is_none_or(|limit| *last_active < limit) {
            ids.insert(id.clone());
        }
    }
    ids
}

/// The store, by way of the process that has it open.
enum OpenStore {
    Daemon(Client),
    ThisProcess(Box<Pipeline>),
}

impl OpenStore {
    async fn at(folder: &Path, rules: &Arc<Rules>) -> Result<Self> {
        match Store::open(folder) {
            Err(store::Error::Locked(_)) => Ok(Self::Daemon(daemon_of(folder, &rules.config).await?)),
            Err(error) => Err(error.into()),
            Ok(store) => {
                let pipeline = Pipeline::new(rules.clone(), store, Now::real())?;
                Ok(Self::ThisProcess(Box::new(pipeline)))
            }
        }
    }

    async fn inventory(self) -> Result<Inventory> {
        match self {
            Self::Daemon(client) => client.post(INVENTORY_PATH, Vec::new()).await,
            Self::ThisProcess(mut pipeline) => Ok(pipeline.inventory()?),
        }
    }

    async fn delete(self, deletion: &Deletion) -> Result<Deleted> {
        match self {
            Self::Daemon(client) => client.post(ERASE_PATH, serde_json::to_vec(deletion)?).await,
            Self::ThisProcess(mut pipeline) => Ok(pipeline.delete(deletion, Now::real())?),
        }
    }
}

/// The daemon at the configured port may have another store, from which nothing must be deleted.
async fn daemon_of(folder: &Path, config: &Config) -> Result<Client> {
    let client = Client::new(config)?;
    let status = client.status().await?;
    let daemons_folder = status.as_ref().and_then(data_folder).and_then(|path| path.canonicalize().ok());
    ensure!(
        daemons_folder == Some(folder.canonicalize()?),
        "{} is in use, but not by a daemon at {}; give that daemon's --port, or stop it",
        folder.display(),
        config.settings.local_url()
    );
    Ok(client)
}
