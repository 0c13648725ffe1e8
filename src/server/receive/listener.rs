//! Accepts connections, and tells HTTP/1 from the cleartext HTTP/2 of gRPC.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::OnceCell;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::debug;

use crate::server::status::socket_owner::Uid;

const MAX_CONNECTIONS: usize = 512;
/// This many more are told to try again. Any beyond those are closed at once.
const MAX_BUSY_ANSWERS: usize = 64;
/// An idle connection is closed after this too. The CLI's metrics come every 10 s, so it is no multiple of that.
const HEADER_TIMEOUT: Duration = Duration::from_secs(25);
const MAX_STREAMS: u32 = 64;
const PING_EVERY: Duration = Duration::from_secs(10 * 60);
const HTTP2_PREFACE_START: [u8; 3] = *b"PRI";
const BUSY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\n\r\ntoo many connections; try again\n";

/// The connection that a request came by. It is among every request's extensions.
#[derive(Clone)]
pub struct Connection {
    pub client: SocketAddr,
    pub server: SocketAddr,
    /// The client's user, once a request has needed it.
    pub user: Arc<OnceCell<Option<Uid>>>,
}

impl Connection {
    pub fn new(client: SocketAddr, server: SocketAddr) -> Self {
        Self { client, server, user: Arc::default() }
    }

    pub fn is_from_this_machine(&self) -> bool {
        self.client.ip().to_canonical().is_loopback() || self.client.ip() == self.server.ip()
    }
}

/// Dropping the future closes every connection.
pub async fn serve(listener: TcpListener, router: Router) -> Infallible {
    let mut connections = JoinSet::new();
    loop {
        let accepted = listener.accept().await;
        // Finished connections must not count against the limit.
        while connections.try_join_next().is_some() {}
        match accepted {
            Ok((stream, client)) if connections.len() < MAX_CONNECTIONS => {
                connections.spawn(serve_connection(stream, client, router.clone()));
            }
            Ok((stream, _)) if connections.len() < MAX_CONNECTIONS + MAX_BUSY_ANSWERS => {
                connections.spawn(answer_busy(stream));
            }
            Ok(_) => {}
            Err(error) => {
                debug!("cannot accept a connection: {error}");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn serve_connection(stream: TcpStream, client: SocketAddr, router: Router) {
    let Ok(server) = stream.local_addr() else { return };
    let connection = Connection::new(client, server);
    stream.set_nodelay(true).ok();
    let mut start = [0; HTTP2_PREFACE_START.len()];
    let Ok(Ok(_)) = timeout(HEADER_TIMEOUT, stream.peek(&mut start)).await else { return };
    let io = TokioIo::new(stream);
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: http::Request<Incoming>| {
        request.extensions_mut().insert(connection.clone());
        router.call(request)
    });
    let ended = if start == HTTP2_PREFACE_START {
        let mut http2 = http2::Builder::new(TokioExecutor::new());
        http2.timer(TokioTimer::new()).max_concurrent_streams(MAX_STREAMS).keep_alive_interval(PING_EVERY);
        http2.serve_connection(io, service).await
    } else {
        let mut http1 = http1::Builder::new();
        // The CLI may exit without waiting for the answer to its last batch.
        http1.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).half_close(true);
        http1.serve_connection(io, service).await
    };
    if let Err(error) = ended {
        debug!("a connection ended: {error}");
    }
}

/// Reads first, since closing a socket with unread data resets it and loses the answer.
async fn answer_busy(mut stream: TcpStream) {
    timeout(Duration::from_secs(1), stream.read(&mut [0; 4096])).await.ok();
    stream.write_all(BUSY).await.ok();
}
