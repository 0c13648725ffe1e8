//! `OTEL_EXPORTER_OTLP_*` variables that were set for another program.

use crate::rig::collector::Collector;
use crate::rig::{Home, code, until};
use crate::support::fixtures::other_logs;

/// A home whose config file names the collector.
fn home_with_file(collector: &Collector, more: &str) -> Home {
    let home = Home::new().set("FORWARD_BASE", "");
    let file = home.write("config.toml", format!("forward_base = '{}'\n{more}", collector.url()));
    home.set("CONFIG", file)
}

#[test]
fn an_unusable_value_is_ignored_with_a_warning() {
    let collector = Collector::start();
    let mut home = home_with_file(&collector, "self_metrics = true");
    let daemon_itself = format!("http://127.0.0.1:{}", home.port);
    let unusable = [
        ("ENDPOINT", "localhost:4317"),
        ("LOGS_ENDPOINT", &daemon_itself),
        ("PROTOCOL", "http"),
        ("LOGS_PROTOCOL", "thrift"),
        ("COMPRESSION", "zstd"),
        ("TIMEOUT", "10s"),
        ("HEADERS", "s3cret"),
        ("CLIENT_KEY", "key.pem"),
    ];
    for (option, value) in unusable {
        home = home.var(&format!("OTEL_EXPORTER_OTLP_{option}"), value);
    }
    home.ok(&["config", "show"]);
    let daemon = home.start();
    daemon.log(&other_logs(&["a"]));
    daemon.drain();
    assert_eq!(collector.received().bodies(), ["a"]);
    let log = home.read("log");
    for (option, _) in unusable {
        assert!(log.contains(&format!("OTEL_EXPORTER_OTLP_{option} is ignored")), "{option}: {log}");
    }
    assert!(!log.contains("s3cret"));
}

#[test]
fn the_daemons_own_token_never_goes_to_the_collector() {
    let file = "auth_token = 'own-token'\nforward_headers = { authorization = 'Bearer collector-key' }";
    for variable in ["OTEL_EXPORTER_OTLP_HEADERS", "OTEL_EXPORTER_OTLP_LOGS_HEADERS"] {
        let collector = Collector::start();
        let headers = "Authorization=Bearer%20own-token,x-copy=own%2Dtoken,team=not-own-token";
        let home = home_with_file(&collector, file).var(variable, headers);
        let daemon = home.start();
        assert_eq!(code(daemon.post_json(&other_logs(&["a"])).bearer_auth("own-token")), 200);
        until("the export", || !collector.calls().is_empty());
        let sent = &collector.calls()[0].headers;
        assert_eq!([&sent["authorization"], &sent["team"]], ["Bearer collector-key", "not-own-token"]);
        assert!(!sent.contains_key("x-copy") && !home.read("log").contains("is ignored"));
    }
}
