//! The daemon: it wires the parts together behind one port, runs the timers, and shuts down.

pub mod allocator;
pub mod receive;
mod self_metrics;
pub mod status;
pub mod viewer;

use std::convert::Infallible;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{sleep, sleep_until};
use tracing::{info, warn};

use crate::export::Exporters;
use crate::pipeline::hub::Hub;
use crate::pipeline::{Pipeline, Rules};
use crate::server::status::Status;
use crate::store::Store;
use crate::text::format;

const LONGEST_FLUSH: Duration = Duration::from_secs(4);
/// Timers that are due within one beat share a wake-up and a transaction.
const BEAT_MS: u64 = 100;

/// Serves until a signal comes. `ready` is told the address once it listens.
pub async fn run(rules: Arc<Rules>, ready: impl FnOnce(SocketAddr)) -> Result<()> {
    let settings = &rules.config.settings;
    let listener = bind(SocketAddr::new(settings.host, settings.port)).await?;
    // With a handler, a file size limit is a failed write and not the end of the process.
    let _file_too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let hub = Hub::new(rules.clone(), Store::open(&settings.data_dir)?)?;
    let (router, exporters) = (receive::router(hub.clone())?, Exporters::start(&hub)?);
    let meters = settings.self_metrics.then(|| self_metrics::start(&hub)).transpose()?;
    ready(SocketAddr::new(settings.local_address().ip(), listener.local_addr()?.port()));
    let stop = tokio::select! {
        never = receive::serve(listener, router) => match never {},
        never = run_timers(&hub) => match never {},
        // A service manager sends this for an upgrade or a restart too.
        _ = terminate.recv() => Pipeline::suspend,
        _ = interrupt.recv() => Pipeline::shut_down,
    };

    if hub.write(stop).is_err() {
        warn!("the open sessions stay open until the next start");
    }
    drop(meters);
    tokio::select! {
        () = exporters.flush(Duration::ZERO) => {}
        () = sleep(LONGEST_FLUSH) => {}
        _ = interrupt.recv() => {}
    }
    match Status::of(&hub).waiting() {
        0 => info!("stopped"),
        waiting => info!("stopped, with {} on disk for the next start", format::plural(waiting, "record")),
    }
    Ok(())
}

async fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => anyhow!(
            "{address} is already in use; stop the program that has it, or choose another with --port"
        ),
        _ => anyhow!("cannot listen on {address}: {error}; check --host and --port"),
    })
}

/// Sleeps for good when nothing is due.
async fn run_timers(hub: &Hub) -> Infallible {
    let (mut changes, start) = (hub.changes(), Instant::now());
    let on_the_beat = |deadline: Instant| {
        let due_ms = deadline.saturating_duration_since(start).as_millis() as u64;
        start + Duration::from_millis((due_ms + 1).next_multiple_of(BEAT_MS))
    };
    loop {
        changes.mark_unchanged();
        let deadline =
            hub.pipeline().next_deadline().map(|deadline| sleep_until(on_the_beat(deadline).into()));
        tokio::select! {
            _ = changes.changed() => {}
            Some(()) = async { deadline?.await; Some(()) } => hub.write(|pipeline, now| pipeline.tick(now)),
        }
    }
}
