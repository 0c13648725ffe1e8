//! Deleting a session: a page that asks, and the form on it.
//!
//! No other site can send the form. It needs a token that is only on that page, and the page can be
//! neither read nor framed from elsewhere.

use std::sync::Arc;

use anyhow::anyhow;
use askama::Template;
use axum::extract::{Path, State};
use axum::response::{Html, Redirect};
use axum::routing::get;
use axum::{Form, Router};
use http::StatusCode;
use serde::Deserialize;
use subtle::ConstantTimeEq;

use super::{Problem, read, render, session, session_url};
use crate::pipeline::hub::Hub;
use crate::store::deletion::Deletion;
use crate::store::queries::Summary;
use crate::text::format;

#[derive(Clone)]
struct Deleter {
    hub: Arc<Hub>,
    /// Made anew at each start of the daemon.
    token: Arc<str>,
}

#[derive(Template)]
#[template(path = "delete.html")]
struct Question<'a> {
    session: Summary,
    url: String,
    token: &'a str,
}

#[derive(Deserialize)]
struct Confirmation {
    #[serde(default)]
    token: String,
}

pub(super) fn router(hub: Arc<Hub>) -> anyhow::Result<Router<Arc<Hub>>> {
    let mut secret = [0; 32];
    getrandom::fill(&mut secret)
        .map_err(|error| anyhow!("cannot get random numbers from the system: {error}"))?;
    let deleter = Deleter { hub, token: hex::encode(secret).into() };
    Ok(Router::new().route("/sessions/{id}/delete", get(ask).post(delete)).with_state(deleter))
}

async fn ask(
    State(Deleter { hub, token }): State<Deleter>,
    Path(id): Path<String>,
) -> Result<Html<String>, Problem> {
    read(hub, move |_, reader| {
        let session = session::find(reader, &id)?;
        // The form names the whole id, so that it cannot come to mean another session.
        render(&Question { url: session_url(&session.id), session, token: &token })
    })
    .await
}

async fn delete(
    State(Deleter { hub, token }): State<Deleter>,
    Path(id): Path<String>,
    Form(confirmation): Form<Confirmation>,
) -> Result<Redirect, Problem> {
    if !bool::from(confirmation.token.as_bytes().ct_eq(token.as_bytes())) {
        let message = "Nothing was deleted: the form is out of date, or came from another daemon. Open the session again.";
        return Err(Problem { status: StatusCode::FORBIDDEN, message: message.to_owned() });
    }
    hub.write(|pipeline, now| pipeline.delete(&Deletion::Sessions([id].into()), now))?;
    Ok(Redirect::to("/"))
}
