//! What a process uses, and a collector that only takes.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http_body_util::{BodyExt, Empty};
use hyper::body::{Bytes, Incoming};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;

use crate::rig::{Daemon, free_port};

fn in_proc(daemon: &Daemon, name: &str) -> String {
    format!("/proc/{}/{name}", daemon.pid().as_raw_nonzero())
}

fn read(daemon: &Daemon, file: &str) -> String {
    std::fs::read_to_string(in_proc(daemon, file)).unwrap()
}

fn number(status: &str, field: &str) -> f64 {
    let line = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':')).unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}

/// The user and the system time that start at this field, after the name. The kernel counts hundredths of a second.
fn cpu_ms_in(stat: &str, field: usize) -> f64 {
    let fields = stat.rsplit_once(')').unwrap().1.split_whitespace();
    fields.skip(field).take(2).map(|ticks| ticks.parse::<f64>().unwrap() * 10.0).sum()
}

pub fn cpu_ms(daemon: &Daemon) -> f64 {
    cpu_ms_in(&read(daemon, "stat"), 11)
}

/// Of the commands that this process has run to their end.
pub fn children_cpu_ms() -> f64 {
    cpu_ms_in(&std::fs::read_to_string("/proc/self/stat").unwrap(), 13)
}

pub fn resident_mb(daemon: &Daemon) -> f64 {
    number(&read(daemon, "status"), "VmRSS") / 1024.0
}

pub fn peak_mb(daemon: &Daemon) -> f64 {
    number(&read(daemon, "status"), "VmHWM") / 1024.0
}

/// The kernel counts them for each thread.
pub fn wake_ups(daemon: &Daemon) -> f64 {
    let threads = std::fs::read_dir(in_proc(daemon, "task")).unwrap();
    let statuses =
        threads.map(|thread| std::fs::read_to_string(thread.unwrap().path().join("status")).unwrap());
    statuses.map(|status| number(&status, "voluntary_ctxt_switches")).sum()
}

pub fn ms(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64() * 1000.0
}

pub fn percentile(mut values: Vec<f64>, percent: usize) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) * percent / 100]
}

pub struct Sink {
    pub url: String,
    heard: Arc<Mutex<Instant>>,
}

impl Sink {
    pub fn start() -> Self {
        let (port, heard) = (free_port(), Arc::new(Mutex::new(Instant::now())));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind(("127.0.0.1", port))).unwrap();
        let sink = Self { url: format!("http://127.0.0.1:{port}"), heard: heard.clone() };
        let take = move |request: http::Request<Incoming>| {
            *heard.lock() = Instant::now();
            async move {
                request.into_body().collect().await.ok();
                Ok::<_, Infallible>(http::Response::new(Empty::<Bytes>::new()))
            }
        };
        std::thread::spawn(move || {
            runtime.block_on(async {
                while let Ok((stream, _)) = listener.accept().await {
                    stream.set_nodelay(true).unwrap();
                    let service = service_fn(take.clone());
                    tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
                }
            })
        });
        sink
    }

    pub fn wait_for_quiet(&self) {
        *self.heard.lock() = Instant::now();
        while self.heard.lock().elapsed() < Duration::from_millis(1200) {
            std::thread::sleep(Duration::from_millis(50));
        }
    }
}
