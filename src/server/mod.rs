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
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{sleep, sleep_until};
use tracing::{info, warn};

use crate::export::Exporters;
use crate::pipeline::hub::Hub;
use crate::pipeline::{Pipeline, Rules};
use crate::server::status::Status;
use crate::store::Store;
use crate::text::format;

const LONGEST_FLUSH: Duration = Duration::from_secs(4);
/// A launcher such as npx passes on the Ctrl-C that the terminal has given us already.
const ECHO_TIME: Duration = Duration::from_millis(250);
/// Timers that are due within one tick share a wake-up and a transaction.
const TICK_MS: u64 = 100;

/// Serves until a signal comes. `ready` is told the address once it listens.
pub async fn run(rules: Arc<Rules>, ready: impl FnOnce(SocketAddr)) -> Result<()> {
    let settings = &rules.config.settings;
    let listener = bind(SocketAddr::new(settings.host, settings.port)).await?;
    // With a handler, a file size limit is a failed write and not the end of the process.
    let _file_too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let hub = Hub::new(rules.clone(), Store::open(&settings.data_dir)?)?;
    let router = receive::router(hub.clone())?;
    let exporters = Exporters::start(&hub)?;
    let meters = if settings.self_metrics { Some(self_metrics::start(&hub)?) } else { None };
    ready(SocketAddr::new(settings.local_address().ip(), listener.local_addr()?.port()));
    let stop = tokio::select! {
        never = receive::serve(listener, router) => match never {},
        never = run_timers(&hub) => match never {},
        // A service manager sends this for an upgrade or a restart too.
        _ = terminate.recv() => Pipeline::suspend,
        _ = interrupt.recv() => Pipeline::shut_down,
    };

    if hub.write(stop).is_err() {
        warn!("cannot write to the store, so the open sessions stay open until the next start");
    }
    drop(meters);
    tokio::select! {
        () = exporters.flush(Duration::ZERO) => {}
        () = sleep(LONGEST_FLUSH) => {}
        () = second_interrupt(&mut interrupt) => {}
    }
    match Status::of(&hub).waiting() {
        0 => info!("stopped"),
        waiting => info!("stopped, with {} on disk for the next start", format::plural(waiting, "record")),
    }
    Ok(())
}

async fn second_interrupt(interrupt: &mut Signal) {
    let first_at = Instant::now();
    while interrupt.recv().await.is_some() && first_at.elapsed() < ECHO_TIME {}
}

async fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => anyhow!(
            "{address} is already in use; stop the program that has it, or choose another with --port"
        ),
        _ => anyhow!("cannot listen on {address}: {error}; check --host and --port"),
    })
}

async fn run_timers(hub: &Hub) -> Infallible {
    let mut changes = hub.changes();
    let start = Instant::now();
    loop {
        changes.mark_unchanged();
        let deadline = hub.pipeline().next_deadline();
        tokio::select! {
            _ = changes.changed() => {}
            () = sleep_until_tick(deadline, start) => hub.write(|pipeline, now| pipeline.tick(now)),
        }
    }
}

/// Sleeps until the first tick after the deadline, or for ever if there is none. Ticks count from `start`.
async fn sleep_until_tick(deadline: Option<Instant>, start: Instant) {
    let Some(deadline) = deadline else { return std::future::pending().await };
    let due_ms = deadline.saturating_duration_since(start).as_millis() as u64;
    let tick = start + Duration::from_millis((due_ms + 1).next_multiple_of(TICK_MS));
    sleep_until(tick.into()).await;
}
