//! Slow links, dead connections, proxies and certificates.

use std::sync::Arc;

use serde_json::json;

use super::relay::{Link, Relay};
use super::{last_error, until_state};
use crate::rig::collector::{Answer, Collector};
use crate::rig::{Home, until};
use crate::support::fixtures::other_logs;

/// A name that only the proxy of a test is asked for.
const REMOTE: &str = "http://collector.invalid:4317";

#[test]
fn records_arrive_over_a_link_too_slow_for_the_timeout() {
    // Eight that fit the timeout only apart, and one that does not fit it at all.
    for (count, size) in [(8, 100_000), (1, 600_000)] {
        let collector = Collector::start();
        let relay = Relay::to(&collector, Link::BytesPerSecond(1_000_000));
        let home = Home::new().set("FORWARD_BASE", relay.url()).var("OTEL_EXPORTER_OTLP_TIMEOUT", 400);
        let daemon = home.start();
        let texts: Vec<String> = (0..count).map(|digit| digit.to_string().repeat(size)).collect();
        daemon.log(&other_logs(&texts.iter().map(String::as_str).collect::<Vec<_>>()));
        let lane = daemon.drain().lane("default", "logs");
        assert_eq!((&lane["delivered"], &lane["dropped"]), (&json!(count), &json!({})));
        let bodies = collector.received().bodies();
        assert!(texts.iter().all(|text| bodies.contains(&json!(text))));
    }
}

#[test]
fn a_request_that_times_out_is_split() {
    let collector = Collector::start();
    collector.answer(|call| if call.body.len() > 150_000 { Answer::Hang } else { Answer::Take });
    let home = collector.home().var("OTEL_EXPORTER_OTLP_TIMEOUT", 500);
    let daemon = home.start();
    let texts = ["a", "b"].map(|letter| letter.repeat(100_000));
    daemon.log(&other_logs(&texts.each_ref().map(String::as_str)));
    assert_eq!(daemon.drain().lane("default", "logs")["delivered"], 2);
}

#[test]
fn a_stalled_http2_connection_is_replaced() {
    let collector = Collector::start();
    let relay = Relay::to(&collector, Link::Direct);
    let home = Home::new().set("FORWARD_BASE", relay.url()).set("FORWARD_PROTOCOL", "grpc");
    let home = home.var("OTEL_EXPORTER_OTLP_TIMEOUT", 1000);
    let daemon = home.start();
    daemon.log(&other_logs(&["before"]));
    daemon.drain();
    relay.stall();
    daemon.log(&other_logs(&["after"]));
    assert_eq!(last_error(daemon.drain()), "no answer in time");
    assert!(collector.received().bodies().contains(&json!("after")));
}

#[test]
fn a_socks_proxy_carries_http_and_grpc() {
    let collector = Collector::start();
    let proxy = Relay::to(&collector, Link::Socks);
    for protocol in ["http/protobuf", "grpc"] {
        let home = Home::new().set("FORWARD_BASE", REMOTE).set("FORWARD_PROTOCOL", protocol);
        let home = home.var("ALL_PROXY", format!("socks5h://{}", proxy.address));
        let daemon = home.start();
        daemon.log(&other_logs(&[protocol]));
        daemon.drain();
    }
    assert_eq!(collector.received().bodies(), ["http/protobuf", "grpc"]);
}

#[test]
fn cleartext_grpc_behind_an_http_proxy_waits_and_says_what_to_do() {
    let proxy = Collector::start();
    let home = Home::new().set("FORWARD_BASE", REMOTE).set("FORWARD_PROTOCOL", "grpc");
    let home = home.var("HTTP_PROXY", proxy.url());
    let daemon = home.start();
    daemon.log(&other_logs(&["a"]));
    until_state(&daemon, "logs", "refusing");
    assert!(last_error(&daemon).contains("add collector.invalid to NO_PROXY"));
    assert_eq!(daemon.lane("default", "logs")["waiting"], 1);
}

/// A collector with a self-signed certificate, and that certificate.
fn self_signed_collector(name: &str, is_ca: rcgen::IsCa) -> (Collector, String) {
    let key = rcgen::KeyPair::generate().unwrap();
    let mut params = rcgen::CertificateParams::new([name.to_owned()]).unwrap();
    params.is_ca = is_ca;
    let certificate = params.self_signed(&key).unwrap();
    #[expect(deprecated)]
    let ring = Arc::new(rustls::crypto::ring::default_provider());
    let tls = rustls::ServerConfig::builder_with_provider(ring)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![certificate.der().clone()], key.serialize_der().try_into().unwrap())
        .unwrap();
    (Collector::with_tls(Some(Arc::new(tls).into())), certificate.pem())
}

#[test]
fn an_unusable_server_certificate_is_explained() {
    let like_openssl_req = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    for (name, is_ca, advice) in
        [("127.0.0.1", like_openssl_req, "CA:FALSE"), ("other", rcgen::IsCa::NoCa, "does not name this host")]
    {
        let (collector, certificate) = self_signed_collector(name, is_ca);
        let home = collector.home();
        let file = home.write("server.pem", certificate);
        let home = home.var("OTEL_EXPORTER_OTLP_CERTIFICATE", file);
        let daemon = home.start();
        daemon.log(&other_logs(&["a"]));
        until_state(&daemon, "logs", "unreachable");
        assert!(last_error(&daemon).contains(advice), "{}", last_error(&daemon));
    }
}

#[test]
fn a_version_1_client_certificate_is_explained_and_mended_without_a_restart() {
    let (collector, authority) = self_signed_collector("127.0.0.1", rcgen::IsCa::NoCa);
    let client = rcgen::generate_simple_self_signed(["client".to_owned()]).unwrap();
    let mut home = collector.home();
    for (name, pem) in [
        ("CERTIFICATE", authority),
        ("CLIENT_CERTIFICATE", include_str!("version-1.pem").to_owned()),
        ("CLIENT_KEY", client.signing_key.serialize_pem()),
    ] {
        let file = home.write(name, pem);
        home = home.var(&format!("OTEL_EXPORTER_OTLP_{name}"), file);
    }
    let daemon = home.start();
    daemon.log(&other_logs(&["a"]));
    until("the advice", || last_error(&daemon).contains("version 3 is needed"));
    home.write("CLIENT_CERTIFICATE", client.cert.pem());
    daemon.drain();
    assert_eq!(collector.received().bodies(), ["a"]);
}
