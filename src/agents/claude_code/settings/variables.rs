//! The variables that steer Claude Code's telemetry. One for logs wins over its general form.

pub const ENABLE: &str = "CLAUDE_CODE_ENABLE_TELEMETRY";
pub const LOGS_EXPORTER: &str = "OTEL_LOGS_EXPORTER";
pub const METRICS_EXPORTER: &str = "OTEL_METRICS_EXPORTER";
pub const ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";
pub const LOGS_ENDPOINT: &str = "OTEL_EXPORTER_OTLP_LOGS_ENDPOINT";
pub const PROTOCOL: &str = "OTEL_EXPORTER_OTLP_PROTOCOL";
pub const LOGS_PROTOCOL: &str = "OTEL_EXPORTER_OTLP_LOGS_PROTOCOL";
pub const HEADERS: &str = "OTEL_EXPORTER_OTLP_HEADERS";
pub const LOGS_HEADERS: &str = "OTEL_EXPORTER_OTLP_LOGS_HEADERS";
/// Despite its name it applies to logs too.
pub const SESSION_ID: &str = "OTEL_METRICS_INCLUDE_SESSION_ID";
pub const PROMPTS: &str = "OTEL_LOG_USER_PROMPTS";
pub const ANSWERS: &str = "OTEL_LOG_ASSISTANT_RESPONSES";
pub const TOOL_DETAILS: &str = "OTEL_LOG_TOOL_DETAILS";
pub const API_BODIES: &str = "OTEL_LOG_RAW_API_BODIES";

pub const OTLP: &str = "otlp";
pub const NO_EXPORTER: &str = "none";
pub const DEFAULT_PROTOCOL: &str = "http/protobuf";
pub const LOGS_PATH: &str = "/v1/logs";
