# The Collector as a peer: plain OTLP forwarding, with its default in-memory queue.
receivers:
  otlp:
    protocols:
      http:
        endpoint: 127.0.0.1:${env:GEMINI_OTEL_INTERCEPTOR_PORT}
exporters:
  otlp_http:
    endpoint: ${env:GEMINI_OTEL_INTERCEPTOR_FORWARD_BASE}
    compression: none
service:
  telemetry:
    metrics: { level: none }
  pipelines:
    traces: { receivers: [otlp], exporters: [otlp_http] }
    logs: { receivers: [otlp], exporters: [otlp_http] }
    metrics: { receivers: [otlp], exporters: [otlp_http] }
