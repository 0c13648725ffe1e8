//! Accepts connections, and tells HTTP/1 from the cleartext HTTP/2 of gRPC.

use std::collections::HashMap;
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
use tokio::sync::{OnceCell, watch};
use tokio::task::{self, AbortHandle, JoinSet};
use tokio::time::{Instant, sleep, timeout};
use tracing::debug;

use super::phase::{Phase, Watched, slow_head};
use crate::server::status::socket_owner::Uid;

const MAX_CONNECTIONS: usize = 512;
/// This many more are told to try again. Any beyond those are closed at once.
const MAX_BUSY_ANSWERS: usize = 64;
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

/// The connections that are being served, by their tasks.
#[derive(Default)]
struct Connections {
    tasks: JoinSet<()>,
    open: HashMap<task::Id, (AbortHandle, watch::Receiver<Phase>)>,
}

impl Connections {
    fn serve(&mut self, stream: TcpStream, client: SocketAddr, router: Router) {
        let (phase, seen_phase) = watch::channel(Phase::ReadingHead);
        let task = self.tasks.spawn(serve_connection(stream, client, router, phase));
        self.open.insert(task.id(), (task, seen_phase));
    }

    /// Returns whether one more can be served. At the limit, the one that has been idle longest is closed.
    fn make_room(&mut self) -> bool {
        while let Some(ended) = self.tasks.try_join_next_with_id() {
            self.open.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
        }
        if self.open.len() < MAX_CONNECTIONS {
            return true;
        }
        let idle = self.open.iter().filter_map(|(id, (_, phase))| Some((*id, phase.borrow().idle_since()?)));
        let longest_idle = idle.min_by_key(|(_, since)| *since);
        let Some((task, _)) = longest_idle.and_then(|(id, _)| self.open.remove(&id)) else { return false };
        task.abort();
        true
    }
}

/// Dropping the future closes every connection.
pub async fn serve(listener: TcpListener, router: Router) -> Infallible {
    let mut connections = Connections::default();
    let mut busy_answers = JoinSet::new();
    loop {
        let accepted = listener.accept().await;
        while busy_answers.try_join_next().is_some() {}
        match accepted {
            Ok((stream, client)) if connections.make_room() => {
                connections.serve(stream, client, router.clone())
            }
            Ok((stream, _)) if busy_answers.len() < MAX_BUSY_ANSWERS => {
                busy_answers.spawn(answer_busy(stream));
            }
            Ok(_) => {}
            Err(error) => {
                debug!("cannot accept a connection: {error}");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn serve_connection(
    mut stream: TcpStream,
    client: SocketAddr,
    router: Router,
    phase: watch::Sender<Phase>,
) {
    let Ok(server) = stream.local_addr() else { return };
    let connection = Connection::new(client, server);
    stream.set_nodelay(true).ok();
    let mut start = [0; HTTP2_PREFACE_START.len()];
    let Ok(Ok(_)) = timeout(HEADER_TIMEOUT, stream.peek(&mut start)).await else { return };
    let router = TowerToHyperService::new(router);
    let route = move |mut request: http::Request<Incoming>| {
        request.extensions_mut().insert(connection.clone());
        router.call(request)
    };
    let ended = if start == HTTP2_PREFACE_START {
        phase.send_replace(Phase::Serving);
        let mut http2 = http2::Builder::new(TokioExecutor::new());
        http2.timer(TokioTimer::new()).max_concurrent_streams(MAX_STREAMS).keep_alive_interval(PING_EVERY);
        http2.serve_connection(TokioIo::new(stream), service_fn(route)).await
    } else {
        let (reader, writer) = stream.split();
        let io = TokioIo::new(tokio::io::join(Watched { reader, phase: phase.clone() }, writer));
        let service = service_fn(|request| while_serving(phase.clone(), route(request)));
        let mut http1 = http1::Builder::new();
        // The CLI may exit without waiting for the answer to its last batch.
        http1.header_read_timeout(None).half_close(true);
        tokio::select! {
            ended = http1.serve_connection(io, service) => ended,
            () = slow_head(&phase, HEADER_TIMEOUT) => return debug!("a request's head came too slowly"),
        }
    };
    if let Err(error) = ended {
        debug!("a connection ended: {error}");
    }
}

async fn while_serving<T>(phase: watch::Sender<Phase>, answer: impl Future<Output = T>) -> T {
    phase.send_replace(Phase::Serving);
    let answer = answer.await;
    phase.send_replace(Phase::IdleSince(Instant::now()));
    answer
}

/// Reads first, since closing a socket with unread data resets it and loses the answer.
async fn answer_busy(mut stream: TcpStream) {
    timeout(Duration::from_secs(1), stream.read(&mut [0; 4096])).await.ok();
    stream.write_all(BUSY).await.ok();
}
