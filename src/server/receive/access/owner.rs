//! `owner_only`: other users of this machine may send, but neither read nor delete.

use http::Method;

use super::{Denial, is_deletion};
use crate::otlp::Signal;
use crate::server::receive::listener::Connection;
use crate::server::status::socket_owner::{self, Uid};

/// Whether a request only hands over telemetry. All others are guarded, so that no new route is left open.
pub fn is_ingestion(method: &Method, path: &str) -> bool {
    if method != Method::POST || path.starts_with("/internal") || is_deletion(path) {
        return false;
    }
    let is_grpc_export = Signal::ALL.into_iter().any(|signal| signal.grpc_path() == path);
    let last_part = path.trim_end_matches('/').rsplit_once("/v1/").map(|(_, name)| name);
    let names_a_signal = last_part.and_then(Signal::named).is_some();
    is_grpc_export || names_a_signal || path.starts_with("/v1/") || matches!(path, "/" | "/notify")
}

/// A client on another machine has no user here, and is judged by its token alone.
pub async fn check(connection: Option<&Connection>, has_token: bool) -> Result<(), Denial> {
    let connection = connection.ok_or(Denial::UnknownUser)?;
    match user_of(connection).await {
        Some(user) if user == socket_owner::own_uid() => Ok(()),
        Some(_) => Err(Denial::OtherUser),
        None if has_token && !connection.is_from_this_machine() => Ok(()),
        None => Err(Denial::UnknownUser),
    }
}

/// Looked up once for a connection, and on another thread, so that receiving never waits for it.
async fn user_of(connection: &Connection) -> Option<Uid> {
    *connection.user.get_or_init(|| look_up_user(connection)).await
}

async fn look_up_user(connection: &Connection) -> Option<Uid> {
    let Connection { client, server, .. } = *connection;
    let lookup = tokio::task::spawn_blocking(move || socket_owner::of_client(client, server));
    match lookup.await {
        Ok(Ok(user)) => user,
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_client_with_no_known_user_needs_the_token_and_another_machine() {
        // No socket has these addresses, and nothing is sent to them.
        for (client, server, has_token, is_allowed) in [
            ("192.0.2.7:1", "192.0.2.1:2", true, true),
            ("192.0.2.7:1", "192.0.2.1:2", false, false),
            ("192.0.2.1:1", "192.0.2.1:2", true, false),
            ("127.0.0.2:1", "127.0.0.1:2", true, false),
        ] {
            let connection = Connection::new(client.parse().unwrap(), server.parse().unwrap());
            assert_eq!(check(Some(&connection), has_token).await.is_ok(), is_allowed, "{client}");
        }
        assert!(check(None, true).await.is_err());
    }
}
