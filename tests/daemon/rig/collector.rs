//! A collector for all three protocols, whose answers a test decides.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use opentelemetry_proto::tonic::{logs::v1::LogsData, metrics::v1::MetricsData, trace::v1::TracesData};
use parking_lot::Mutex;
use prost::Message;
use tokio::sync::oneshot;
use tokio_rustls::TlsAcceptor;

use super::{Home, free_port};
use crate::support::fixtures::gunzip;
use crate::support::holds;
use crate::support::received::Received;

#[derive(Clone)]
pub struct Call {
    pub signal: &'static str,
    pub headers: HeaderMap,
    /// In protobuf, however it came.
    pub body: Vec<u8>,
}

impl Call {
    pub fn has(&self, text: &str) -> bool {
        holds(&self.body, text)
    }
}

#[derive(Clone, Copy)]
pub enum Answer {
    Take,
    Http(u16, &'static [u8]),
    RetryAfter(&'static str),
    Grpc(u16, &'static str),
    Hang,
    HangUp,
}

struct State {
    calls: Vec<Call>,
    received: Received,
    script: Box<dyn FnMut(&Call) -> Answer + Send>,
}

pub struct Collector {
    port: u16,
    state: Arc<Mutex<State>>,
    tls: Option<TlsAcceptor>,
    running: Option<(oneshot::Sender<()>, std::thread::JoinHandle<()>)>,
}

impl Collector {
    pub fn start() -> Self {
        Self::with_tls(None)
    }

    pub fn with_tls(tls: Option<TlsAcceptor>) -> Self {
        let state =
            State { calls: Vec::new(), received: Received::default(), script: Box::new(|_| Answer::Take) };
        let mut collector =
            Self { port: free_port(), state: Arc::new(Mutex::new(state)), tls, running: None };
        collector.toggle();
        collector
    }

    pub fn url(&self) -> String {
        format!("{}://127.0.0.1:{}", if self.tls.is_some() { "https" } else { "http" }, self.port)
    }

    /// A home that forwards here.
    pub fn home(&self) -> Home {
        Home::new().set("FORWARD_BASE", self.url())
    }

    pub fn answer(&self, script: impl FnMut(&Call) -> Answer + Send + 'static) {
        self.state.lock().script = Box::new(script);
    }

    pub fn calls(&self) -> Vec<Call> {
        self.state.lock().calls.clone()
    }

    /// What it has taken.
    pub fn received(&self) -> Received {
        self.state.lock().received.clone()
    }

    /// Closes the port and every connection, or opens it again. Returns whether it is open.
    pub fn toggle(&mut self) -> bool {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            thread.join().unwrap();
            return false;
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let mut bound = None;
        // A child that another test is starting may hold the old socket for a moment.
        super::until("the port", || {
            bound = runtime.block_on(tokio::net::TcpListener::bind(("127.0.0.1", self.port))).ok();
            bound.is_some()
        });
        let ((stop, stopped), listener) = (oneshot::channel(), bound.unwrap());
        runtime.spawn(serve(listener, self.tls.clone(), self.state.clone()));
        self.running =
            Some((stop, std::thread::spawn(move || runtime.block_on(stopped).unwrap_or_default())));
        true
    }
}

async fn serve(listener: tokio::net::TcpListener, tls: Option<TlsAcceptor>, state: Arc<Mutex<State>>) {
    while let Ok((stream, _)) = listener.accept().await {
        let (tls, state) = (tls.clone(), state.clone());
        tokio::spawn(async move {
            let (server, service) = (
                auto::Builder::new(TokioExecutor::new()),
                hyper::service::service_fn(|request| respond(request, state.clone())),
            );
            match tls {
                Some(tls) => server.serve_connection(TokioIo::new(tls.accept(stream).await?), service).await,
                None => server.serve_connection(TokioIo::new(stream), service).await,
            }
        });
    }
}

async fn respond(
    request: Request<Incoming>,
    state: Arc<Mutex<State>>,
) -> Result<Response<Body>, &'static str> {
    let (head, body) = request.into_parts();
    let body = body.collect().await.map_err(|_| "cut off")?.to_bytes();
    let signal = ["traces", "logs", "metrics"]
        .into_iter()
        .find(|signal| head.uri.path().contains(&signal[..signal.len() - 1]))
        .unwrap();
    let is_grpc = head.headers["content-type"] == "application/grpc";
    let (body, is_gzipped) = if is_grpc {
        (&body[5..], body[0] == 1)
    } else {
        (&body[..], head.headers.contains_key("content-encoding"))
    };
    let mut body = if is_gzipped { gunzip(body) } else { body.to_vec() };
    if head.headers["content-type"] == "application/json" {
        body = match signal {
            "traces" => serde_json::from_slice::<TracesData>(&body).unwrap().encode_to_vec(),
            "logs" => serde_json::from_slice::<LogsData>(&body).unwrap().encode_to_vec(),
            _ => serde_json::from_slice::<MetricsData>(&body).unwrap().encode_to_vec(),
        };
    }
    let (call, response) = (Call { signal, headers: head.headers, body }, Response::builder());
    let answer = {
        let mut state = state.lock();
        let answer = (state.script)(&call);
        if matches!(answer, Answer::Take) {
            state.received.add(signal, &call.body);
        }
        state.calls.push(call);
        answer
    };
    let response = match answer {
        Answer::Take if is_grpc => {
            let trailers = HeaderMap::from_iter([("grpc-status".parse().unwrap(), 0.into())]);
            let body = http_body_util::Full::new(Bytes::from_static(&[0; 5]));
            response.body(Body::new(body.with_trailers(async { Some(Ok::<_, Infallible>(trailers)) })))
        }
        Answer::Take => response.body(Body::empty()),
        Answer::Http(status, body) => response.status(status).body(body.into()),
        Answer::RetryAfter(time) => response.status(429).header("retry-after", time).body(Body::empty()),
        Answer::Grpc(code, message) => {
            response.header("grpc-status", code).header("grpc-message", message).body(Body::empty())
        }
        Answer::Hang => std::future::pending().await,
        Answer::HangUp => return Err("hung up"),
    };
    Ok(response.unwrap())
}
