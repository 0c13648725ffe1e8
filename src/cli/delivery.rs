//! Gets requests to their destinations, whether or not a daemon is running.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::IgnoredAny;
use tempfile::TempDir;

use super::client::Client;
use crate::config::{Config, Origin};
use crate::export::Exporters;
use crate::otlp::Request;
use crate::pipeline::hub::Hub;
use crate::pipeline::{Feed, Rules};
use crate::server::receive::{IMPORT_PATH, RELAY_PATH, RESTORE_PATH};
use crate::server::status::Status;
use crate::store::{self, Store};
use crate::text::format::plural;

/// How long a destination may fail before the backlog is left for the daemon.
const RETRY_TIME: Duration = Duration::from_secs(1);
/// The same for a temporary store, whose backlog is lost.
const RETRY_TIME_IF_TEMPORARY: Duration = Duration::from_secs(15);
const MEGABYTE: u64 = 1 << 20;

pub struct Delivery {
    sender: Sender,
    /// Keeps this import's sessions apart from those of any other.
    import_id: u64,
    pub initial_status: Status,
}

enum Sender {
    Daemon(Client),
    ThisProcess(Local),
}

/// This process does the daemon's work, in the daemon's store or else in a temporary one.
struct Local {
    hub: Arc<Hub>,
    exporters: Exporters,
    temporary_folder: Option<TempDir>,
}

impl Delivery {
    pub async fn open(rules: Arc<Rules>) -> Result<Self> {
        let client = Client::new(&rules.config)?;
        if let Ok(Some(status)) = client.status().await
            && has_given_settings(&status, &rules.config)
        {
            return Ok(Self::new(Sender::Daemon(client), status));
        }
        match Store::open(&rules.config.settings.data_dir) {
            Ok(store) => Self::local(rules, store, None),
            Err(store::Error::Locked(_)) => {
                ensure!(
                    !rules.routes.is_empty(),
                    "a daemon with other settings is using the data folder, so nothing would be stored or \
                     forwarded; run this with that daemon's settings"
                );
                Self::temporary(rules)
            }
            Err(error) => Err(error.into()),
        }
    }

    pub fn temporary(rules: Arc<Rules>) -> Result<Self> {
        let folder = tempfile::tempdir().context("cannot make a temporary folder; check TMPDIR")?;
        let store = Store::open(folder.path())?;
        Self::local(rules, store, Some(folder))
    }

    fn local(rules: Arc<Rules>, store: Store, temporary_folder: Option<TempDir>) -> Result<Self> {
        let hub = Hub::new(rules, store)?;
        let status = Status::of(&hub);
        let exporters = Exporters::start(&hub)?;
        Ok(Self::new(Sender::ThisProcess(Local { hub, exporters, temporary_folder }), status))
    }

    fn new(sender: Sender, initial_status: Status) -> Self {
        Self { sender, import_id: fastrand::u64(..), initial_status }
    }

    pub fn temporary_folder(&self) -> Option<&Path> {
        match &self.sender {
            Sender::Daemon(_) => None,
            Sender::ThisProcess(local) => local.temporary_folder.as_ref().map(TempDir::path),
        }
    }

    pub async fn import(&self, request: Request) -> Result<()> {
        let id = self.import_id;
        match &self.sender {
            Sender::Daemon(client) => {
                post(client, &format!("{IMPORT_PATH}/{id}/{}", request.signal), request.body).await
            }
            Sender::ThisProcess(local) => {
                let stored =
                    local.hub.write(|pipeline, now| pipeline.ingest(&[request], Feed::Import(id), now));
                local.let_exporters_run().await;
                Ok(stored?)
            }
        }
    }

    /// Ends the sessions that the import has left open.
    pub async fn end_import(&self) -> Result<()> {
        let id = self.import_id;
        match &self.sender {
            Sender::Daemon(client) => post(client, &format!("{IMPORT_PATH}/{id}"), Vec::new()).await,
            Sender::ThisProcess(local) => {
                Ok(local.hub.write(|pipeline, now| pipeline.finish_import(id, now))?)
            }
        }
    }

    /// Puts the spans of an export or of a saved chat into the history.
    pub async fn restore(&self, request: Vec<u8>, forward_chats: bool) -> Result<()> {
        match &self.sender {
            Sender::Daemon(client) => {
                post(client, &format!("{RESTORE_PATH}?forward_chats={forward_chats}"), request).await
            }
            Sender::ThisProcess(local) => {
                let stored = local.hub.write(|pipeline, now| pipeline.restore(&request, forward_chats, now));
                local.let_exporters_run().await;
                Ok(stored?)
            }
        }
    }

    /// Sends finished spans as they are, to one destination or to all.
    pub async fn relay(&self, request: Request, destination: Option<&str>) -> Result<()> {
        match &self.sender {
            Sender::Daemon(client) => {
                let mut path = RELAY_PATH.to_owned();
                if let Some(name) = destination {
                    path += &format!("?to={}", utf8_percent_encode(name, NON_ALPHANUMERIC));
                }
                post(client, &path, request.body).await
            }
            Sender::ThisProcess(local) => {
                let stored = local.hub.write(|pipeline, now| pipeline.relay(&request, destination, now));
                local.let_exporters_run().await;
                Ok(stored?)
            }
        }
    }

    /// Fails unless everything is delivered or safely stored, and says which.
    pub async fn finish(self) -> Result<String> {
        match self.sender {
            Sender::Daemon(client) => {
                // Fails if the daemon has hung.
                client.status().await?;
                Ok("The running daemon has stored it, and delivers it.".to_owned())
            }
            Sender::ThisProcess(local) => local.finish(&self.initial_status).await,
        }
    }
}

impl Local {
    /// Gives them more time once the backlog is half full.
    async fn let_exporters_run(&self) {
        let half_of_cap = self.hub.rules.config.settings.backlog_max_mb.get().saturating_mul(MEGABYTE / 2);
        let is_behind = self.hub.pipeline().store.backlog_bytes() > half_of_cap;
        tokio::time::sleep(Duration::from_millis(if is_behind { 250 } else { 1 })).await;
    }

    async fn finish(self, initial_status: &Status) -> Result<String> {
        let is_temporary = self.temporary_folder.is_some();
        self.exporters.flush(if is_temporary { RETRY_TIME_IF_TEMPORARY } else { RETRY_TIME }).await;
        self.hub.pipeline().store.shrink().ok();

        let status = Status::of(&self.hub);
        let cause = failure_cause(&status).unwrap_or_default();
        let lost = status.lost().saturating_sub(initial_status.lost());
        ensure!(lost == 0, "{} could not be delivered{cause}", plural(lost, "record"));
        let waiting = status.waiting();
        if waiting > 0 && is_temporary {
            bail!("{} could not be delivered{cause}; fix that and run this again", plural(waiting, "record"));
        }
        if waiting > 0 {
            Ok(format!("It is stored, and is delivered when the daemon runs{cause}."))
        } else if status.lanes().all(|lane| lane.endpoint.is_none()) {
            Ok("It is stored, and forwarded nowhere.".to_owned())
        } else {
            Ok("It is delivered.".to_owned())
        }
    }
}

/// Whether the daemon runs with every setting that this command was given as a flag or a variable.
fn has_given_settings(daemon: &Status, config: &Config) -> bool {
    for (name, value) in config.settings.shown() {
        let is_given = matches!(config.origin(name), Origin::Flag(_) | Origin::Variable(_));
        let affects_delivery = !matches!(name, "host" | "port" | "debug");
        if is_given && affects_delivery && daemon.settings.get(name) != Some(&value) {
            return false;
        }
    }
    true
}

async fn post(client: &Client, path: &str, body: Vec<u8>) -> Result<()> {
    client.post::<IgnoredAny>(path, body).await?;
    Ok(())
}

/// The last error of the first destination that is behind, in brackets for the end of a sentence.
fn failure_cause(status: &Status) -> Option<String> {
    for lane in status.lanes() {
        let is_behind = lane.tally.waiting > 0 || lane.lost() > 0;
        if is_behind
            && let Some(endpoint) = &lane.endpoint
            && let Some(error) = &lane.health.last_error
        {
            return Some(format!(" ({endpoint}: {})", error.message));
        }
    }
    None
}
