//! Every setting, once: its name, type, default and help.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::{NonZeroU32, NonZeroU64};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use jiff::civil::Date;
use regex_lite::Regex;
use reqwest::Url;

use super::budget::{Budget, Limit};
use super::destination::{Destination, Protocol};
use super::origin::Given;
use super::value::{Address, Choice, Headers, Link, Pairs, Secret, Shape, Table, Value, host_ip};
use crate::privacy::{Content, ForwardContent};
use crate::trace::{Price, Style, Timeouts};

/// What the names of our own variables start with.
pub const PREFIX: &str = "GEMINI_OTEL_INTERCEPTOR_";

/// One setting, as the flags, the variables, the file and the help all know it.
pub struct Spec {
    pub name: &'static str,
    pub help: &'static str,
    pub default: &'static str,
    /// The standard OpenTelemetry variable that counts when ours is not set.
    pub standard: Option<&'static str>,
    pub shape: Shape,
}

impl Spec {
    pub fn flag(&self) -> String {
        self.name.replace('_', "-")
    }

    pub fn variable(&self) -> String {
        format!("{PREFIX}{}", self.name.to_uppercase())
    }

    pub fn is_switch(&self) -> bool {
        self.shape == Shape::Switch
    }

    pub fn is_list(&self) -> bool {
        matches!(self.shape, Shape::List | Shape::Pairs)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum TracePer {
    Session,
    Turn,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum ForwardConversation {
    Whole,
    New,
}

impl Choice for TracePer {}
impl Choice for ForwardConversation {}
impl Choice for Content {}
impl Choice for ForwardContent {}
impl Choice for Style {}
impl Table for Price {}

fn parse_setting<T: Value>(given: &BTreeMap<&str, Given>, name: &str) -> Result<T> {
    let Given { text, origin } = given.get(name).ok_or_else(|| anyhow!("{name} is not a setting"))?;
    T::parse(text).map_err(|problem| anyhow!("{origin}: bad value for {name}: {problem}"))
}

/// Makes [`Settings`] and [`SPECS`] from lines of `name: Type = "default", else "STANDARD_VARIABLE";`.
macro_rules! settings {
    ($($(#[doc = $help:literal])+ $name:ident: $type:ty = $default:literal $(, else $standard:expr)?;)*) => {
        pub struct Settings {
            $($(#[doc = $help])+ pub $name: $type,)*
        }

        pub const SPECS: &[Spec] = &[$(Spec {
            name: stringify!($name),
            help: concat!($($help, "\n"),+),
            default: $default,
            standard: settings!(@option $($standard)?),
            shape: <$type>::SHAPE,
        }),*];

        impl Settings {
            pub(super) fn parse(given: &BTreeMap<&str, Given>) -> Result<Self> {
                Ok(Self { $($name: parse_setting(given, stringify!($name))?),* })
            }

            /// Each setting as a person may see it: with no secret.
            pub fn shown(&self) -> Vec<(&'static str, serde_json::Value)> {
                vec![$((stringify!($name), self.$name.shown())),*]
            }
        }
    };
    (@option) => { None };
    (@option $value:expr) => { Some($value) };
}

settings! {
    /// The address to listen on. One that is not loopback needs auth_token.
    host: IpAddr = "127.0.0.1";
    /// The port for OTLP/HTTP, OTLP/gRPC, hooks and the viewer.
    port: u16 = "4322";
    /// A bearer token that every request but /health must carry.
    auth_token: Option<Secret> = "";
    /// On Linux, let no other user of this machine read or delete.
    owner_only: bool = "false";
    /// More names under which clients reach this daemon.
    allowed_hosts: Vec<String> = "";
    /// Where the backlog and the history are kept. Empty means the platform's state folder.
    data_dir: PathBuf = "";
    /// The agents to trace. `setup AGENT` adds one, and the others pass through untouched.
    agents: Vec<String> = "gemini-cli";

    /// The OTLP collector to forward to. "none" keeps everything local.
    /// It is left out if destinations are listed and this is not set.
    forward_base: Address = "http://127.0.0.1:4318", else "OTEL_EXPORTER_OTLP_ENDPOINT";
    /// The whole URL for traces, in place of forward_base.
    traces_endpoint: Option<Address> = "", else "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT";
    /// The whole URL for logs, in place of forward_base.
    forward_logs_endpoint: Option<Address> = "", else "OTEL_EXPORTER_OTLP_LOGS_ENDPOINT";
    /// The whole URL for metrics, in place of forward_base.
    forward_metrics_endpoint: Option<Address> = "", else "OTEL_EXPORTER_OTLP_METRICS_ENDPOINT";
    /// How to talk to forward_base: http/protobuf, http/json or grpc.
    forward_protocol: Protocol = "http/protobuf", else "OTEL_EXPORTER_OTLP_PROTOCOL";
    /// Headers for forward_base, as name=value with the value percent-encoded.
    forward_headers: Headers = "", else "OTEL_EXPORTER_OTLP_HEADERS";
    /// Forward the agents' own spans too.
    forward_native_traces: bool = "false";
    /// Make a session a child of the span that its resource's traceparent attribute names.
    join_traceparent: bool = "false";
    /// More collectors, each with a backlog of its own. In the file these are [[destinations]].
    destinations: Vec<Destination> = "";
    /// The largest backlog on disk, in MiB. Past it the oldest logs and metrics go first.
    backlog_max_mb: NonZeroU64 = "1024";
    /// The days for which a record waits for its collector.
    backlog_max_days: NonZeroU32 = "7";
    /// Export the daemon's own counters as metrics.
    self_metrics: bool = "false";

    /// The silence after which a settled turn is sent.
    turn_idle_end_ms: u64 = "15000";
    /// The silence after which a session ends.
    session_idle_end_ms: u64 = "600000";
    /// How long after its turn a non-interactive session ends, if its process cannot be watched.
    oneshot_session_finalize_ms: u64 = "0";
    /// Past this many open sessions the one that has been silent longest is ended.
    max_open_sessions: NonZeroU32 = "10000";
    /// One trace for each session, or for each turn: session or turn.
    trace_per: TracePer = "session";
    /// Span names by the GenAI conventions, or those of the older script: otel or classic.
    span_style: Style = "otel";
    /// Resource attributes to add to the agents' telemetry, as name=value.
    resource_attributes: Pairs = "";
    /// Prices to add or override. In the file these are [[prices]].
    prices: Vec<Price> = "";

    /// Text on spans and in the history: preview, full or none.
    content: Content = "preview";
    /// Text in the agents' own logs, metrics and spans: keep, redact or strip.
    forward_content: ForwardContent = "keep";
    /// Gemini CLI and Qwen Code log the whole conversation with every request: whole forwards that,
    /// and new only the messages that have not been forwarded before.
    forward_conversation: ForwardConversation = "whole";
    /// Mask well-known kinds of keys, tokens and passwords.
    mask_secrets: bool = "true";
    /// Regular expressions for more text to mask.
    mask_patterns: Vec<Regex> = "";

    /// The days for which finished spans are kept. 0 turns the history and the viewer off.
    history_days: u32 = "30";
    /// The largest history, in MiB. Past it the oldest sessions go.
    history_max_mb: NonZeroU64 = "512";
    /// A budget for each day, such as "5 dollars" or "1000 requests". Passing it logs a warning, and stops nothing.
    daily_budget: Option<Limit> = "";
    /// The same for each calendar month.
    monthly_budget: Option<Limit> = "";
    /// A link from the viewer to your backend, such as http://localhost:16686/trace/{trace_id}
    trace_link: Option<Link> = "";
    /// Log every request and export.
    debug: bool = "false";
}

impl Settings {
    pub fn timeouts(&self) -> Timeouts {
        Timeouts {
            turn_idle: Duration::from_millis(self.turn_idle_end_ms),
            session_idle: Duration::from_millis(self.session_idle_end_ms),
            one_shot: Duration::from_millis(self.oneshot_session_finalize_ms),
        }
    }

    pub fn budgets(&self, today: Date) -> Vec<Budget> {
        let daily = self.daily_budget.map(|limit| Budget { name: "Daily budget", first_day: today, limit });
        let first_day = today.first_of_month();
        let monthly = self.monthly_budget.map(|limit| Budget { name: "Monthly budget", first_day, limit });
        daily.into_iter().chain(monthly).collect()
    }

    /// Whether another user's daemon, such as a container's, may be meant: a token says that it is shared.
    pub fn may_share_a_daemon(&self) -> bool {
        self.auth_token.is_some() && !self.owner_only
    }

    /// Where a program on this machine reaches the daemon.
    pub fn local_address(&self) -> SocketAddr {
        let host = match self.host {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
            host => host,
        };
        SocketAddr::new(host, self.port)
    }

    /// Whether a request to this URL would reach the daemon itself.
    pub(super) fn is_own(&self, url: &Url) -> bool {
        if url.port_or_known_default() != Some(self.port) {
            return false;
        }
        if url.host_str() == Some("localhost") && self.host.is_loopback() {
            return true;
        }
        let Some(ip) = host_ip(url) else { return false };
        ip == self.host || ip.is_unspecified() || (ip.is_loopback() && self.host.is_unspecified())
    }

    pub fn local_url(&self) -> String {
        format!("http://{}", self.local_address())
    }
}
