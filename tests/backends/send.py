"""send.py http|grpc URL...: exports the same spans, logs and metrics to each URL."""

import sys
from importlib import import_module

from opentelemetry.sdk._logs import LoggerProvider
from opentelemetry.sdk._logs.export import SimpleLogRecordProcessor
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor

protocol, *urls = sys.argv[1:]


def exporters(signal: str, module: str, name: str) -> list:
    exporter = getattr(import_module(f"opentelemetry.exporter.otlp.proto.{protocol}.{module}"), name)
    return [exporter(url if protocol == "grpc" else f"{url}/v1/{signal}") for url in urls]


resource, reader = (
    Resource({"service.name": "shop", "process.command_args": ["shop", "--open"]}),
    InMemoryMetricReader(),
)
tracing, logging, metering = (
    TracerProvider(resource=resource),
    LoggerProvider(resource=resource),
    MeterProvider([reader], resource),
)
for exporter in exporters("traces", "trace_exporter", "OTLPSpanExporter"):
    tracing.add_span_processor(SimpleSpanProcessor(exporter))
for exporter in exporters("logs", "_log_exporter", "OTLPLogExporter"):
    logging.add_log_record_processor(SimpleLogRecordProcessor(exporter))

with tracing.get_tracer("till").start_as_current_span(
    "sell", attributes={"items": ["té", "🍰"], "none": [], "price": 2.5}
) as span:
    span.add_event("paid", {"cash": True})
    logging.get_logger("till").emit(
        body={"sold": [1, b"\xff"]}, attributes={"session.id": "s", "event.name": "gemini_cli.user_prompt"}
    )
    metering.get_meter("till").create_counter("sales").add(2**53 + 1)
    metering.get_meter("till").create_histogram("wait").record(0.1)
metrics = reader.get_metrics_data()
for exporter in exporters("metrics", "metric_exporter", "OTLPMetricExporter"):
    exporter.export(metrics)
