mod network;
mod refusals;
mod relay;

use std::sync::Arc;

use serde_json::json;

use crate::rig::collector::{Answer, Collector};
use crate::rig::{Daemon, Home, text, until};
use crate::support::fixtures::{other_logs, truth};
use crate::support::truth::{RECORDED_SLACK_MS, assert_true};

fn until_state(daemon: &Daemon, signal: &str, state: &str) {
    until(state, || daemon.lane("default", signal)["state"] == state);
}

/// Of the logs lane, or nothing.
fn last_error(daemon: &Daemon) -> String {
    daemon.lane("default", "logs")["last_error"]["message"].as_str().unwrap_or_default().to_owned()
}

/// The status of the logs lane after one record has met this answer once, and how often it was sent.
fn after(protocol: &str, first: Answer) -> (serde_json::Value, usize) {
    let (collector, mut first) = (Collector::start(), Some(first));
    collector.answer(move |_| first.take().unwrap_or(Answer::Take));
    let home = collector.home().set("FORWARD_PROTOCOL", protocol).var("OTEL_EXPORTER_OTLP_TIMEOUT", 2000);
    let daemon = home.start();
    daemon.log(&other_logs(&["a"]));
    (daemon.drain().lane("default", "logs"), collector.calls().len())
}

#[test]
fn a_passing_fault_is_tried_again_and_a_partial_success_is_not() {
    let http = [400, 429, 500, 502, 503, 504]
        .map(|status| Answer::Http(status, b""))
        .into_iter()
        .chain([Answer::HangUp, Answer::Hang]);
    let grpc = [1, 3, 4, 8, 10, 11, 14, 15].map(|code| ("grpc", Answer::Grpc(code, "")));
    for (protocol, answer) in http.map(|answer| ("http/protobuf", answer)).chain(grpc) {
        let (lane, calls) = after(protocol, answer);
        assert_eq!((&lane["delivered"], &lane["state"], calls), (&json!(1), &json!("ok"), 2), "{lane}");
        assert!(lane["last_error"]["message"].is_string());
    }
    for (protocol, answer, reason) in [
        ("http/protobuf", Answer::Http(200, b"\x0a\x02\x08\x01"), "rejected"),
        ("http/json", Answer::Http(200, br#"{"partialSuccess":{"rejectedLogRecords":"1"}}"#), "rejected"),
    ] {
        let (lane, calls) = after(protocol, answer);
        assert_eq!(
            (&lane["delivered"], &lane["dropped"], calls),
            (&json!(0), &json!({reason: 1}), 1),
            "{lane}"
        );
    }
}

#[test]
fn retry_after_holds_even_a_flush_back() {
    for time in ["600", "Fri, 31 Dec 2100 23:59:59 GMT"] {
        let collector = Collector::start();
        collector.answer(|_| Answer::RetryAfter(time));
        let home = collector.home();
        let daemon = home.start();
        daemon.log(&other_logs(&["a"]));
        until("the refusal", || daemon.lane("default", "logs")["state"] == "unreachable");
        daemon.stop();
        assert_eq!(collector.calls().len(), 1);
    }
}

#[test]
fn a_backlog_drains_in_order_and_a_refused_batch_costs_only_itself() {
    let mut collector = Collector::start();
    collector.answer(|call| if call.has("poison") { Answer::Http(400, b"") } else { Answer::Take });
    collector.toggle();
    let home = collector.home();
    let daemon = home.start();
    ["1", "2", "poison", "3", "4"].iter().for_each(|text| daemon.log(&other_logs(&[text])));
    until("a failure", || daemon.lane("default", "logs")["state"] == "unreachable");
    assert_eq!(daemon.lane("default", "logs")["waiting"], 5);
    collector.toggle();
    assert_eq!(daemon.drain().lane("default", "logs")["dropped"], json!({"refused": 1}));
    assert_eq!(collector.received().bodies(), ["1", "2", "3", "4"]);
}

#[test]
fn a_batch_that_is_too_large_is_split() {
    let refusals: [(_, fn() -> Answer); 4] = [
        ("http/protobuf", || Answer::Http(400, b"http: request body too large")),
        ("http/protobuf", || Answer::Http(413, b"")),
        ("http/protobuf", || Answer::HangUp),
        ("grpc", || Answer::Grpc(8, "grpc: received message larger than max")),
    ];
    for (protocol, refusal) in refusals {
        let collector = Collector::start();
        collector.answer(move |call| if call.body.len() > 1_100_000 { refusal() } else { Answer::Take });
        let home = collector.home().set("FORWARD_PROTOCOL", protocol);
        let (daemon, texts) = (home.start(), ["a", "b", "c", "d", "e"].map(|letter| letter.repeat(500_000)));
        daemon.log(&other_logs(&texts.each_ref().map(String::as_str)));
        assert_eq!(daemon.drain().lane("default", "logs")["delivered"], 5);
        assert!(collector.received().bodies() == texts);
    }
}

#[test]
fn a_trace_backend_gets_its_traces_and_its_refusals_are_logged_once() {
    let collector = Collector::start();
    collector.answer(|call| match call.signal {
        "logs" => Answer::Http(404, b""),
        "metrics" => Answer::Http(405, b""),
        _ => Answer::Take,
    });
    let home = collector.home();
    let daemon = home.start();
    let status = daemon.play("tools-0.72.0").drain().play("tools-0.72.0").drain().json("/status");
    assert_eq!(daemon.lane("default", "logs")["dropped"], json!({"unsupported": status["received"]["logs"]}));
    assert_eq!(status["not_forwarded"]["traces"], json!({"native_span": status["received"]["traces"]}));
    daemon.stop();
    assert_true(&collector.received().spans(), &truth("tools-0.72.0"), RECORDED_SLACK_MS);
    assert_eq!(
        ["takes no logs", "takes no metrics", "WARN"].map(|said| home.read("log").matches(said).count()),
        [1, 1, 0]
    );
}

#[test]
fn each_destination_has_its_own_protocol_signals_and_backlog() {
    let [json, grpc, hung] = [(); 3].map(|()| Collector::start());
    hung.answer(|_| Answer::Hang);
    let home = Home::new().set("FORWARD_BASE", "");
    let entry = |name: &str, to: &Collector, more: &str| {
        format!("[[destinations]]\nname = '{name}'\nendpoint = '{}'\n{more}\n", to.url())
    };
    let file = [
        entry("json", &json, "protocol = 'http/json'\ncompression = 'gzip'\nsignals = ['traces', 'logs']"),
        entry("grpc", &grpc, "protocol = 'grpc'\ncompression = 'gzip'\nheaders = { team = 'a b' }"),
        entry("hung", &hung, ""),
    ];
    let config = home.write("config.toml", file.concat());
    let home = home.set("CONFIG", config).set("SESSION_IDLE_END_MS", 2000);
    let daemon = home.start();
    daemon.play("tools-0.72.0");
    until("both", || [&json, &grpc].iter().all(|to| !to.received().spans().of("session").is_empty()));
    assert_eq!(
        (json.received().spans(), json.received().logs()),
        (grpc.received().spans(), grpc.received().logs())
    );
    assert!(json.received().metrics().is_empty() && !grpc.received().metrics().is_empty());
    assert!(
        grpc.calls()
            .iter()
            .all(|call| call.headers["team"] == "a b" && call.headers["grpc-encoding"] == "gzip")
    );
    assert_eq!(daemon.lane("hung", "traces")["waiting"], 10);
}

#[test]
fn the_standard_variables_apply_and_their_secrets_show_nowhere() {
    let [general, for_logs, proxy] = [(); 3].map(|()| Collector::start());
    for_logs.answer(|_| Answer::Http(401, b"bad token s3cret"));
    let home = (Home::new().set("FORWARD_BASE", "").set("DEBUG", 1).var("HTTP_PROXY", proxy.url()))
        .var("OTEL_EXPORTER_OTLP_ENDPOINT", general.url())
        .var("OTEL_EXPORTER_OTLP_HEADERS", "authorization=Bearer%20s3cret")
        .var("OTEL_EXPORTER_OTLP_METRICS_HEADERS", "own=s3cret")
        .var("OTEL_EXPORTER_OTLP_LOGS_ENDPOINT", format!("{}/my/logs", for_logs.url()))
        .var("OTEL_EXPORTER_OTLP_LOGS_COMPRESSION", "gzip")
        .var("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "grpc");
    let daemon = home.start();
    daemon.play("tools-0.72.0");
    for (signal, state) in [("traces", "ok"), ("metrics", "ok"), ("logs", "refusing")] {
        until_state(&daemon, signal, state);
    }
    let status = text(daemon.get("/status"));
    let headers =
        |of: &Collector, signal| of.calls().into_iter().find(|call| call.signal == signal).unwrap().headers;
    assert_eq!(
        [&headers(&for_logs, "logs")["authorization"], &headers(&for_logs, "logs")["content-encoding"]],
        ["Bearer s3cret", "gzip"]
    );
    assert_eq!(
        [&headers(&general, "traces")["content-type"], &headers(&general, "metrics")["own"]],
        ["application/grpc", "s3cret"]
    );
    assert!(proxy.calls().is_empty() && status.contains("bad token"));
    for shown in [
        status,
        home.read("log"),
        home.ok(&["config", "show"]),
        home.read("data/store.db") + &home.read("data/store.db-wal"),
    ] {
        assert!(!shown.contains("s3cret"));
    }
}

#[test]
fn the_scripts_variables_give_each_signal_its_own_endpoint() {
    let base = Collector::start();
    let own = [
        ("TRACES_ENDPOINT", "traces"),
        ("FORWARD_LOGS_ENDPOINT", "logs"),
        ("FORWARD_METRICS_ENDPOINT", "metrics"),
    ]
    .map(|(variable, signal)| (variable, signal, Collector::start()));
    let mut home = base.home();
    for (variable, signal, collector) in &own {
        home = home.set(variable, format!("{}/v1/{signal}", collector.url()));
    }
    let daemon = home.start();
    daemon.play("tools-0.72.0");
    daemon.stop();
    for (variable, signal, collector) in &own {
        let calls = collector.calls();
        assert!(!calls.is_empty() && calls.iter().all(|call| call.signal == *signal), "{variable}");
    }
    assert!(base.calls().is_empty());
}

#[test]
fn tls_works_with_a_private_authority_and_a_client_certificate() {
    #[expect(deprecated)]
    let ring = Arc::new(rustls::crypto::ring::default_provider());
    let [server, client, stranger] =
        [(); 3].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    let mut trusted = rustls::RootCertStore::empty();
    trusted.add(client.cert.der().clone()).unwrap();
    let verifier = rustls::server::WebPkiClientVerifier::builder_with_provider(trusted.into(), ring.clone())
        .build()
        .unwrap();
    let key = server.signing_key.serialize_der().try_into().unwrap();
    let mut tls = rustls::ServerConfig::builder_with_provider(ring)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_client_cert_verifier(verifier)
        .with_single_cert(vec![server.cert.der().clone()], key)
        .unwrap();
    tls.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    let collector = Collector::with_tls(Some(Arc::new(tls).into()));
    for (protocol, authority, state) in
        [("http/protobuf", &server, "ok"), ("grpc", &server, "ok"), ("grpc", &stranger, "unreachable")]
    {
        let mut home = collector.home().set("FORWARD_PROTOCOL", protocol);
        for (name, pem) in [
            ("CERTIFICATE", authority.cert.pem()),
            ("CLIENT_CERTIFICATE", client.cert.pem()),
            ("CLIENT_KEY", client.signing_key.serialize_pem()),
        ] {
            let file = home.write(name, pem);
            home = home.var(&format!("OTEL_EXPORTER_OTLP_{name}"), file);
        }
        let daemon = home.start();
        daemon.log(&other_logs(&[protocol]));
        until(state, || daemon.lane("default", "logs")["state"] == state);
    }
    assert_eq!(collector.received().bodies(), ["http/protobuf", "grpc"]);
}

#[test]
fn its_own_counters_are_exported_when_asked_for() {
    use opentelemetry_proto::tonic::metrics::v1::{metric::Data, number_data_point::Value};
    let collector = Collector::start();
    let home = collector.home().set("SELF_METRICS", true).var("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip");
    let daemon = home.start();
    daemon.log(&other_logs(&["a", "b"]));
    daemon.drain();
    daemon.stop();
    let metrics = collector.received().metrics();
    let delivered =
        metrics.iter().find(|metric| metric.raw.name == "gemini_otel_interceptor.records.delivered").unwrap();
    assert!(
        matches!(&delivered.raw.data, Some(Data::Sum(sum)) if sum.data_points.iter().any(|point| point.value == Some(Value::AsInt(2))))
    );
}
