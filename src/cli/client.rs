//! Talks to the daemon that is running.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use reqwest::{RequestBuilder, StatusCode};
use serde::de::DeserializeOwned;

use crate::config::{Config, Settings};
use crate::export::{client_builder, describe};
use crate::server::status::Status;
use crate::server::status::socket_owner::{self, Uid};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);
const STATUS_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    url: String,
    token: Option<String>,
    /// The other user who listens at `url`, and who is given neither the token nor any data.
    untrusted_owner: Option<Uid>,
}

impl Client {
    pub fn new(config: &Config) -> Result<Self> {
        let http = client_builder().no_proxy().tls_certs_only([]).timeout(REQUEST_TIMEOUT).build()?;
        let untrusted_owner = untrusted_owner(&config.settings);
        let token = match &config.settings.auth_token {
            Some(token) if untrusted_owner.is_none() => Some(token.0.clone()),
            _ => None,
        };
        Ok(Self { http, url: config.settings.local_url(), token, untrusted_owner })
    }

    /// Fails if the daemon is another user's.
    pub fn ensure_own(&self) -> Result<()> {
        match self.untrusted_owner {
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
        let request = self.http.get(format!("{}/status", self.url)).timeout(STATUS_TIMEOUT);
        self.send(request).await
    }

    pub async fn post<T: DeserializeOwned>(&self, path: &str, body: Vec<u8>) -> Result<T> {
        self.ensure_own()?;
        let request = self.http.post(format!("{}{path}", self.url)).body(body);
        let answer = self.send(request).await?;
        answer.with_context(|| format!("the daemon at {} has stopped; run this again", self.url))
    }

    /// `None` if nothing listens there.
    async fn send<T: DeserializeOwned>(&self, mut request: RequestBuilder) -> Result<Option<T>> {
        if let Some(token) = &self.token {
            request = request.bearer_auth(token);
        }
        let response = match request.send().await {
            Ok(response) => response,
            Err(error) if error.is_connect() => return Ok(None),
            Err(error) => return Err(self.no_answer(error)),
        };
        let status = response.status();
        let body = response.bytes().await.map_err(|error| self.no_answer(error))?;
        if status == StatusCode::OK
            && let Ok(answer) = serde_json::from_slice(&body)
        {
            return Ok(Some(answer));
        }
        let url = &self.url;
        if status == StatusCode::UNAUTHORIZED {
            bail!("the daemon at {url} needs a token; set auth_token to the one that it was started with");
        }
        match refusal_message(&body) {
            Some(message) => bail!("the daemon at {url} refused: {message}"),
            None => bail!("another program listens at {url}; stop it, or choose another port"),
        }
    }

    fn no_answer(&self, error: reqwest::Error) -> anyhow::Error {
        anyhow!("the program at {} does not answer: {}; restart it", self.url, describe(error))
    }
}

fn refusal_message(body: &[u8]) -> Option<String> {
    let refusal: serde_json::Value = serde_json::from_slice(body).ok()?;
    refusal["message"].as_str().map(str::to_owned)
}

/// The user who listens at the daemon's address, if that is known to be someone else.
pub fn other_owner(settings: &Settings) -> Option<Uid> {
    let owner = socket_owner::of_listener(settings.local_address()).ok()??;
    (owner != socket_owner::own_uid()).then_some(owner)
}

/// The same, unless the settings say that the daemon is shared.
pub fn untrusted_owner(settings: &Settings) -> Option<Uid> {
    if settings.may_share_a_daemon() { None } else { other_owner(settings) }
}

/// Where a daemon keeps its store.
pub fn data_folder(status: &Status) -> Option<PathBuf> {
    status.settings.get("data_dir")?.as_str().map(PathBuf::from)
}
