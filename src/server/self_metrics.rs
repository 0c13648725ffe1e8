//! The counters of `/status` as OpenTelemetry metrics.

use std::collections::BTreeMap;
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

/// One metric, and how it is read from the status.
struct Metric {
    name: &'static str,
    unit: &'static str,
    observe: fn(&Status, &dyn AsyncInstrument<u64>),
}

const COUNTERS: [Metric; 3] = [
    Metric { name: "gemini_otel_interceptor.records.received", unit: "{record}", observe: received },
    Metric { name: "gemini_otel_interceptor.records.delivered", unit: "{record}", observe: delivered },
    Metric { name: "gemini_otel_interceptor.records.dropped", unit: "{record}", observe: dropped },
];
const GAUGES: [Metric; 3] = [
    Metric { name: "gemini_otel_interceptor.records.waiting", unit: "{record}", observe: waiting },
    Metric { name: "gemini_otel_interceptor.backlog.size", unit: "By", observe: backlog_size },
    Metric { name: "gemini_otel_interceptor.sessions.open", unit: "{session}", observe: open_sessions },
];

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
    let exporter = MetricExporter::builder()
        .with_http()
        .with_protocol(Protocol::HttpBinary)
        .with_endpoint("http://outbox.invalid")
        .with_http_client(Outbox(hub.clone()))
        .build()?;
    let provider =
        SdkMeterProvider::builder().with_resource(resource(hub)).with_periodic_exporter(exporter).build();
    let meter = provider.meter(APP);
    for Metric { name, unit, observe } in COUNTERS {
        let hub = hub.clone();
        meter
            .u64_observable_counter(name)
            .with_unit(unit)
            .with_callback(move |counter| observe(&Status::of(&hub), counter))
            .build();
    }
    for Metric { name, unit, observe } in GAUGES {
        let hub = hub.clone();
        meter
            .u64_observable_gauge(name)
            .with_unit(unit)
            .with_callback(move |gauge| observe(&Status::of(&hub), gauge))
            .build();
    }
    Ok(provider)
}

fn resource(hub: &Hub) -> Resource {
    let mut attributes = vec![
        KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
        KeyValue::new("host.name", crate::agents::host_name()),
    ];
    for (key, value) in &hub.rules.config.settings.resource_attributes.0 {
        attributes.push(KeyValue::new(key.clone(), value.clone()));
    }
    Resource::builder().with_attributes(attributes).with_service_name(APP).build()
}

fn signal_attribute(signal: Signal) -> KeyValue {
    KeyValue::new("signal", signal.name())
}

fn lane_attributes(lane: &Lane) -> [KeyValue; 2] {
    [KeyValue::new("destination", lane.name.clone()), signal_attribute(lane.signal)]
}

fn received(status: &Status, counter: &dyn AsyncInstrument<u64>) {
    for (&signal, &records) in &status.received {
        counter.observe(records, &[signal_attribute(signal)]);
    }
}

fn delivered(status: &Status, counter: &dyn AsyncInstrument<u64>) {
    for lane in &status.destinations {
        counter.observe(lane.tally.delivered, &lane_attributes(lane));
    }
}

fn dropped(status: &Status, counter: &dyn AsyncInstrument<u64>) {
    for lane in &status.destinations {
        observe_by_reason(counter, &lane.tally.dropped, &lane_attributes(lane));
    }
    for (&signal, drops) in &status.not_forwarded {
        observe_by_reason(counter, drops, &[signal_attribute(signal)]);
    }
}

fn observe_by_reason(
    counter: &dyn AsyncInstrument<u64>,
    drops: &BTreeMap<String, u64>,
    attributes: &[KeyValue],
) {
    for (reason, &records) in drops {
        let mut attributes = attributes.to_vec();
        attributes.push(KeyValue::new("reason", reason.clone()));
        counter.observe(records, &attributes);
    }
}

fn waiting(status: &Status, gauge: &dyn AsyncInstrument<u64>) {
    for lane in &status.destinations {
        gauge.observe(lane.tally.waiting, &lane_attributes(lane));
    }
}

fn backlog_size(status: &Status, gauge: &dyn AsyncInstrument<u64>) {
    gauge.observe(status.backlog_bytes, &[]);
}

fn open_sessions(status: &Status, gauge: &dyn AsyncInstrument<u64>) {
    gauge.observe(status.open_sessions as u64, &[]);
}
