//! Talks to the daemon that is running.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use reqwest::{RequestBuilder, StatusCode};
use serde::de::DeserializeOwned;

use crate::config::{Config, Origin, Settings};
use crate::export::{client_builder, describe};
use crate::server::status::Status;
use crate::server::status::socket_owner::{self, Uid};

#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    url: String,
    token: Option<String>,
    /// The other user who listens at `url`, and who is given neither the token nor any data.
    stranger: Option<Uid>,
}

impl Client {
    pub fn new(config: &Config) -> Result<Self> {
        let http =
            client_builder().no_proxy().tls_certs_only([]).timeout(Duration::from_secs(120)).build()?;
        let stranger = stranger(&config.settings);
        let token = config.settings.auth_token.as_ref().filter(|_| stranger.is_none());
        Ok(Self {
            http,
            url: config.settings.local_url(),
            token: token.map(|token| token.0.clone()),
            stranger,
        })
    }

    /// Fails if the daemon is another user's.
    pub fn ensure_own(&self) -> Result<()> {
        match self.stranger {
            Some(uid) => bail!(
                "the daemon at {} belongs to another user (uid {uid}); choose a port of your own with --port",
                self.url
            ),
            None => Ok(()),
        }
    }

    /// `None` if nothing listens there.
    pub async fn status(&self) -> Result<Option<Status>> {
        self.ensure_own()?;
        self.status_of_any_owner().await
    }

    /// Only for showing: the folder and the settings in it may be another user's.
    pub async fn status_of_any_owner(&self) -> Result<Option<Status>> {
        self.ask(self.http.get(format!("{}/status", self.url)).timeout(Duration::from_secs(5))).await
    }

    pub async fn post<T: DeserializeOwned>(&self, path: &str, body: Vec<u8>) -> Result<T> {
        self.ensure_own()?;
        let answer = self.ask(self.http.post(format!("{}{path}", self.url)).body(body)).await?;
        answer.with_context(|| format!("the daemon at {} has stopped; run this again", self.url))
    }

    async fn ask<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<Option<T>> {
        let (url, request) = (&self.url, self.token.iter().fold(request, RequestBuilder::bearer_auth));
        let failed = |error| anyhow!("the program at {url} does not answer: {}; restart it", describe(error));
        let response = match request.send().await {
            Err(error) if error.is_connect() => return Ok(None),
            other => other.map_err(failed)?,
        };
        let (status, body) = (response.status(), response.bytes().await.map_err(failed)?);
        let refusal = || {
            Some(
                serde_json::from_slice::<serde_json::Value>(&body).ok()?.get("message")?.as_str()?.to_owned(),
            )
        };
        match (status, serde_json::from_slice(&body)) {
            (StatusCode::OK, Ok(answer)) => Ok(Some(answer)),
            (StatusCode::UNAUTHORIZED, _) => {
                bail!("the daemon at {url} wants its token; set auth_token to it")
            }
            _ if let Some(message) = refusal() => bail!("the daemon at {url} refused: {message}"),
            _ => bail!("another program listens at {url}; stop it, or choose another port"),
        }
    }
}

/// The user who listens at the daemon's address, if that is known to be someone else.
pub fn other_owner(settings: &Settings) -> Option<Uid> {
    let owner = socket_owner::of_listener(settings.local_address()).ok()??;
    (owner != socket_owner::own_uid()).then_some(owner)
}

/// The same, unless the settings say that the daemon is shared.
pub fn stranger(settings: &Settings) -> Option<Uid> {
    if settings.may_share_a_daemon() { None } else { other_owner(settings) }
}

/// The running daemon's folder, unless the user has named one.
pub async fn history_folder(config: &Config) -> Result<PathBuf> {
    let status = if *config.origin("data_dir") == Origin::Default {
        Client::new(config)?.status().await.ok().flatten()
    } else {
        None
    };
    let running = status.and_then(|status| Some(PathBuf::from(status.settings.get("data_dir")?.as_str()?)));
    Ok(running.filter(|folder| folder.exists()).unwrap_or_else(|| config.settings.data_dir.clone()))
}
