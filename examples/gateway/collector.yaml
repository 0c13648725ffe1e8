# One Collector for a team: otelcol-contrib --config collector.yaml
# Traces go to Google Cloud, and metrics to a Prometheus that runs with --web.enable-otlp-receiver.
extensions:
  bearertokenauth:
    token: ${env:GATEWAY_TOKEN}
  googleclientauth: {}

receivers:
  otlp:
    protocols:
      grpc:
        endpoint: 0.0.0.0:4317
        auth:
          authenticator: bearertokenauth
        tls:
          cert_file: /etc/otelcol/tls.crt
          key_file: /etc/otelcol/tls.key

processors:
  memory_limiter:
    check_interval: 1s
    limit_mib: 1024
  resource/google:
    attributes:
      - { action: upsert, key: gcp.project_id, value: "${env:GOOGLE_CLOUD_PROJECT}" }

exporters:
  otlp_http/google:
    endpoint: https://telemetry.googleapis.com
    auth:
      authenticator: googleclientauth
  otlp_http/prometheus:
    endpoint: http://prometheus:9090/api/v1/otlp

service:
  extensions: [bearertokenauth, googleclientauth]
  pipelines:
    traces:
      receivers: [otlp]
      processors: [memory_limiter, resource/google]
      exporters: [otlp_http/google]
    metrics:
      receivers: [otlp]
      processors: [memory_limiter]
      exporters: [otlp_http/prometheus]
