//! The counters of `/status` as OpenTelemetry metrics.

use std::sync::Arc;

use bytes::Bytes;
use opentelemetry::KeyValue;
use opentelemetry::metrics::{AsyncInstrument, MeterProvider};
use opentelemetry_http::{HttpClient, HttpError};
use opentelemetry_otlp::{MetricExporter, Protocol, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::metrics::SdkMeterProvider;

use crate::config::paths::APP;
use crate::otlp::{self, Signal, gzip};
use crate::pipeline::hub::Hub;
use crate::server::status::{Lane, Status};

type Observe = fn(&Status, &dyn AsyncInstrument<u64>);

/// Takes the exporter's requests into the outbox, so that they reach every destination as surely as the rest.
struct Outbox(Arc<Hub>);

impl std::fmt::Debug for Outbox {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Outbox")
    }
}

#[async_trait::async_trait]
impl HttpClient for Outbox {
    async fn send_bytes(&self, request: http::Request<Bytes>) -> Result<http::Response<Bytes>, HttpError> {
        let is_gzipped = request.headers().contains_key(http::header::CONTENT_ENCODING);
        let body = if is_gzipped { gzip::inflate(request.body())? } else { request.body().to_vec() };
        let request = otlp::decode(Signal::Metrics, body)?;
        self.0.write(|pipeline, now| pipeline.relay(&request, None, now))?;
        Ok(http::Response::default())
    }
}

/// Exports until the provider is dropped, and once more then.
pub fn start(hub: &Arc<Hub>) -> anyhow::Result<SdkMeterProvider> {
    let exporter = MetricExporter::builder().with_http().with_protocol(Protocol::HttpBinary);
    let exporter =
        exporter.with_endpoint("http://outbox.invalid").with_http_client(Outbox(hub.clone())).build()?;
    let extra = hub
        .rules
        .config
        .settings
        .resource_attributes
        .0
        .iter()
        .map(|(key, value)| KeyValue::new(key.clone(), value.clone()));
    let own = [
        KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
        KeyValue::new("host.name", crate::agents::process::host_name()),
    ];
    let resource =
        Resource::builder().with_attributes(own).with_attributes(extra).with_service_name(APP).build();
    let provider =
        SdkMeterProvider::builder().with_resource(resource).with_periodic_exporter(exporter).build();
    let meter = provider.meter(APP);
    let watch = |observe: Observe| {
        let hub = hub.clone();
        move |instrument: &dyn AsyncInstrument<u64>| observe(&Status::of(&hub), instrument)
    };
    let name = |short: &str| format!("gemini_otel_interceptor.{short}");
    let counters: [(&str, Observe); 3] =
        [("records.received", received), ("records.delivered", delivered), ("records.dropped", dropped)];
    for (short, observe) in counters {
        meter.u64_observable_counter(name(short)).with_unit("{record}").with_callback(watch(observe)).build();
    }
    let gauges: [(&str, &str, Observe); 3] = [
        ("records.waiting", "{record}", waiting),
        ("backlog.size", "By", |status, gauge| gauge.observe(status.backlog_bytes, &[])),
        ("sessions.open", "{session}", |status, gauge| gauge.observe(status.open_sessions as u64, &[])),
    ];
    for (short, unit, observe) in gauges {
        meter.u64_observable_gauge(name(short)).with_unit(unit).with_callback(watch(observe)).build();
    }
    Ok(provider)
}

fn labels(lane: &Lane) -> [KeyValue; 2] {
    [KeyValue::new("destination", lane.name.clone()), KeyValue::new("signal", lane.signal.name())]
}

fn received(status: &Status, counter: &dyn AsyncInstrument<u64>) {
    status
        .received
        .iter()
        .for_each(|(signal, &records)| counter.observe(records, &[KeyValue::new("signal", signal.name())]));
}

fn delivered(status: &Status, counter: &dyn AsyncInstrument<u64>) {
    status.destinations.iter().for_each(|lane| counter.observe(lane.tally.delivered, &labels(lane)));
}

fn waiting(status: &Status, gauge: &dyn AsyncInstrument<u64>) {
    status.destinations.iter().for_each(|lane| gauge.observe(lane.tally.waiting, &labels(lane)));
}

fn dropped(status: &Status, counter: &dyn AsyncInstrument<u64>) {
    let by_lane = status.destinations.iter().map(|lane| (labels(lane).to_vec(), &lane.tally.dropped));
    let unsent = status
        .not_forwarded
        .iter()
        .map(|(signal, drops)| (vec![KeyValue::new("signal", signal.name())], drops));
    for (labels, drops) in by_lane.chain(unsent) {
        for (reason, &records) in drops {
            counter.observe(records, &[&labels[..], &[KeyValue::new("reason", reason.clone())]].concat());
        }
    }
}
