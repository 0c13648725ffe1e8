//! Gets requests to their destinations, whether or not a daemon is running.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::IgnoredAny;
use tempfile::TempDir;

use super::client::Client;
use crate::config::Origin;
use crate::export::Exporters;
use crate::otlp::Request;
use crate::pipeline::hub::Hub;
use crate::pipeline::{Feed, Rules};
use crate::server::receive::{IMPORT_PATH, RELAY_PATH};
use crate::server::status::Status;
use crate::store::{self, Store};
use crate::text::format::plural;

/// How long a destination may fail before what is stored is left for the daemon.
const PATIENCE_WITH_STORE: Duration = Duration::from_secs(1);
const PATIENCE_WITHOUT: Duration = Duration::from_secs(15);

pub struct Delivery {
    way: Way,
    run: u64,
    /// How things stood at the start.
    pub before: Status,
}

enum Way {
    Daemon(Client),
    /// This process does the daemon's work, in the daemon's store or else in a temporary one.
    Local(Arc<Hub>, Exporters, Option<TempDir>),
}

impl Delivery {
    pub async fn open(rules: Rules) -> Result<Self> {
        let client = Client::new(&rules.config)?;
        let is_asked_for =
            |name: &str| matches!(rules.config.origin(name), Origin::Flag(_) | Origin::Variable(_));
        let mut asked = rules
            .config
            .settings
            .shown()
            .into_iter()
            .filter(|(name, _)| is_asked_for(name) && !matches!(*name, "host" | "port" | "debug"));
        if let Ok(Some(before)) = client.status().await
            && asked.all(|(name, value)| before.settings.get(name) == Some(&value))
        {
            return Ok(Self { way: Way::Daemon(client), run: fastrand::u64(..), before });
        }
        match Store::open(&rules.config.settings.data_dir) {
            Err(store::Error::Locked(_)) if rules.routes.is_empty() => {
                bail!(
                    "a daemon with other settings has the data folder, and nothing would be forwarded; run this with its settings"
                )
            }
            Err(store::Error::Locked(_)) => Self::temporary(rules),
            store => Self::local(rules, store?, None),
        }
    }

    pub fn temporary(rules: Rules) -> Result<Self> {
        let folder = tempfile::tempdir().context("cannot make a temporary folder; check TMPDIR")?;
        Self::local(rules, Store::open(folder.path())?, Some(folder))
    }

    fn local(rules: Rules, store: Store, temporary: Option<TempDir>) -> Result<Self> {
        let hub = Hub::new(Arc::new(rules), store)?;
        let (before, exporters) = (Status::of(&hub), Exporters::start(&hub)?);
        Ok(Self { way: Way::Local(hub, exporters, temporary), run: fastrand::u64(..), before })
    }

    pub fn temporary_folder(&self) -> Option<&Path> {
        if let Way::Local(_, _, Some(folder)) = &self.way { Some(folder.path()) } else { None }
    }

    pub async fn import(&self, request: Request) -> Result<()> {
        match &self.way {
            Way::Daemon(client) => {
                post(client, &format!("{IMPORT_PATH}/{}/{}", self.run, request.signal), request.body).await
            }
            Way::Local(hub, ..) => {
                pace(hub, hub.write(|pipeline, now| pipeline.ingest(&[request], Feed::Import(self.run), now)))
                    .await
            }
        }
    }

    /// Ends the sessions that the import has left open.
    pub async fn end_import(&self) -> Result<()> {
        match &self.way {
            Way::Daemon(client) => post(client, &format!("{IMPORT_PATH}/{}", self.run), Vec::new()).await,
            Way::Local(hub, ..) => Ok(hub.write(|pipeline, now| pipeline.finish_import(self.run, now))?),
        }
    }

    pub async fn relay(&self, request: Request, only: Option<&str>) -> Result<()> {
        let query = only
            .map(|name| format!("?to={}", utf8_percent_encode(name, NON_ALPHANUMERIC)))
            .unwrap_or_default();
        match &self.way {
            Way::Daemon(client) => post(client, &format!("{RELAY_PATH}{query}"), request.body).await,
            Way::Local(hub, ..) => {
                pace(hub, hub.write(|pipeline, now| pipeline.relay(&request, only, now))).await
            }
        }
    }

    /// Fails unless everything is delivered or safely stored, and says which.
    pub async fn finish(self) -> Result<String> {
        let (after, is_kept) = match self.way {
            Way::Daemon(client) => (client.status().await?.unwrap_or(self.before), None),
            Way::Local(hub, exporters, temporary) => {
                exporters
                    .flush(if temporary.is_some() { PATIENCE_WITHOUT } else { PATIENCE_WITH_STORE })
                    .await;
                hub.pipeline().store.shrink().ok();
                let after = Status::of(&hub);
                let lost = after.lost().saturating_sub(self.before.lost());
                ensure!(lost == 0, "{} could not be delivered{}", plural(lost, "record"), last_error(&after));
                (after, Some(temporary.is_none()))
            }
        };
        Ok(match (after.waiting(), is_kept) {
            (_, None) => "The running daemon has stored it, and delivers it.".to_owned(),
            (0, _) if after.lanes().all(|lane| lane.endpoint.is_none()) => {
                "It is stored, and forwarded nowhere.".to_owned()
            }
            (0, _) => "It is delivered.".to_owned(),
            (_, Some(true)) => {
                format!("It is stored, and is delivered when the daemon runs{}.", last_error(&after))
            }
            (waiting, Some(false)) => bail!(
                "{} could not be delivered{}; mend that and run this again",
                plural(waiting, "record"),
                last_error(&after)
            ),
        })
    }
}

async fn post(client: &Client, path: &str, body: Vec<u8>) -> Result<()> {
    client.post::<IgnoredAny>(path, body).await.map(drop)
}

/// Lets the exporters run, and gives them time once the backlog is half full.
async fn pace(hub: &Hub, stored: store::Result<()>) -> Result<()> {
    let half = hub.rules.config.settings.backlog_max_mb.get().saturating_mul(1 << 19);
    let is_behind = hub.pipeline().store.backlog_bytes() > half;
    tokio::time::sleep(Duration::from_millis(if is_behind { 250 } else { 1 })).await;
    Ok(stored?)
}

fn last_error(status: &Status) -> String {
    let troubled = status.lanes().filter(|lane| lane.tally.waiting > 0 || lane.lost() > 0);
    let mut errors = troubled.filter_map(|lane| {
        Some(format!(" ({}: {})", lane.endpoint.as_ref()?, lane.health.last_error.as_ref()?.message))
    });
    errors.next().unwrap_or_default()
}
