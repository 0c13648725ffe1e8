//! Whose fault a refusal is: the record's, or the destination's.

use serde_json::json;

use super::{last_error, until_state};
use crate::rig::collector::{Answer, Call, Collector};
use crate::rig::{Daemon, until};
use crate::support::fixtures::other_logs;

fn refuse_poison(call: &Call) -> Answer {
    if call.has("poison") { Answer::Http(400, b"too odd") } else { Answer::Take }
}

fn log_each(daemon: &Daemon, texts: &[&str]) {
    for text in texts {
        daemon.log(&other_logs(&[text]));
    }
}

fn until_more_calls(collector: &Collector, more: usize) {
    let wanted = collector.calls().len() + more;
    until("more tries", || collector.calls().len() >= wanted);
}

fn sorted_bodies(collector: &Collector) -> Vec<serde_json::Value> {
    let mut bodies = collector.received().bodies();
    bodies.sort_by_key(ToString::to_string);
    bodies
}

#[test]
fn a_destination_that_refuses_all_data_costs_no_record() {
    let statuses = [302, 400, 401, 403, 404, 407, 408, 413, 500, 522];
    let http = statuses.map(|status| ("http/protobuf", Answer::Http(status, b""), status.to_string()));
    let grpc = [3, 7, 8, 12, 13, 16].map(|code| ("grpc", Answer::Grpc(code, ""), format!("status {code}")));
    let login = Answer::Http(200, b"\n<!DOCTYPE html><title>Log in</title>");
    let pages = ["http/protobuf", "grpc"].map(|protocol| (protocol, login, "web page".to_owned()));
    for (protocol, fault, why) in http.into_iter().chain(grpc).chain(pages) {
        let collector = Collector::start();
        // Empty requests are taken, which shows nothing about real ones.
        collector
            .answer(move |call| if call.has("rec-0") || call.body.is_empty() { Answer::Take } else { fault });
        let home = collector.home().set("FORWARD_PROTOCOL", protocol);
        let daemon = home.start();
        log_each(&daemon, &["rec-0"]);
        daemon.drain().log(&other_logs(&["rec-1", "rec-2"]));
        log_each(&daemon, &["rec-3"]);
        until(&why, || last_error(&daemon).contains(&why));
        until_more_calls(&collector, 1);
        let lane = daemon.lane("default", "logs");
        let state = if matches!(&*why, "408" | "522") { "unreachable" } else { "refusing" };
        assert_eq!((&lane["waiting"], &lane["state"]), (&json!(3), &json!(state)), "{lane}");
        collector.answer(|_| Answer::Take);
        assert_eq!(daemon.drain().lane("default", "logs")["dropped"], json!({}), "{why}");
        assert_eq!(sorted_bodies(&collector), ["rec-0", "rec-1", "rec-2", "rec-3"], "{why}");
    }
}

#[test]
fn a_lone_bad_record_waits_until_other_data_is_taken() {
    for (refusal, reason) in [(400, "refused"), (403, "refused"), (500, "refused"), (413, "too_large")] {
        let collector = Collector::start();
        collector
            .answer(move |call| if call.has("poison") { Answer::Http(refusal, b"") } else { Answer::Take });
        let home = collector.home();
        let daemon = home.start();
        log_each(&daemon, &["poison"]);
        until_more_calls(&collector, 2);
        let lane = daemon.lane("default", "logs");
        assert_eq!((&lane["waiting"], &lane["state"]), (&json!(1), &json!("refusing")));
        log_each(&daemon, &["good"]);
        let lane = daemon.drain().lane("default", "logs");
        assert_eq!((&lane["dropped"], &lane["state"]), (&json!({reason: 1}), &json!("ok")));
        assert_eq!(collector.received().bodies(), ["good"]);
    }
}

#[test]
fn bad_records_cost_none_of_the_others_in_their_request() {
    let collector = Collector::start();
    collector.answer(refuse_poison);
    let home = collector.home();
    let daemon = home.start();
    daemon.log(&other_logs(&["poison", "poison", "1", "2", "3", "poison", "4", "5"]));
    log_each(&daemon, &["6", "7"]);
    assert_eq!(daemon.drain().lane("default", "logs")["dropped"], json!({"refused": 3}));
    assert_eq!(sorted_bodies(&collector), ["1", "2", "3", "4", "5", "6", "7"]);
}

#[test]
fn new_data_gets_past_a_long_run_of_bad_records() {
    let collector = Collector::start();
    collector.answer(refuse_poison);
    let home = collector.home();
    let daemon = home.start();
    log_each(&daemon, &["poison"; 60]);
    log_each(&daemon, &["new"]);
    until("the new record", || collector.received().bodies() == ["new"]);
}

#[test]
fn a_fault_that_ends_or_flaps_during_the_test_costs_no_record() {
    // Whether each request from the first control on is taken: for good, or by one server of two.
    let patterns: [fn(usize) -> bool; 2] = [|_| true, |request| request % 2 == 0];
    for is_taken in patterns {
        let collector = Collector::start();
        let mut since_control = 0;
        collector.answer(move |call| {
            if since_control == 0 && call.has("first") {
                return Answer::Http(400, b"");
            }
            since_control += 1;
            if is_taken(since_control - 1) { Answer::Take } else { Answer::Http(400, b"") }
        });
        let home = collector.home();
        let daemon = home.start();
        log_each(&daemon, &["first", "second"]);
        assert_eq!(daemon.drain().lane("default", "logs")["dropped"], json!({}));
        assert_eq!(collector.received().bodies(), ["second", "first"]);
    }
}

#[test]
fn a_server_with_no_routes_at_all_keeps_every_signal_waiting() {
    let collector = Collector::start();
    collector.answer(|_| Answer::Http(404, b""));
    let home = collector.home().set("TURN_IDLE_END_MS", 100);
    let daemon = home.start();
    daemon.play("tools-0.72.0");
    let signals = ["traces", "logs", "metrics"];
    for signal in signals {
        until_state(&daemon, signal, "refusing");
    }
    collector.answer(|_| Answer::Take);
    daemon.drain();
    for signal in signals {
        let lane = daemon.lane("default", signal);
        assert!(lane["dropped"] == json!({}) && lane["delivered"] != 0, "{lane}");
    }
}

#[test]
fn a_success_that_is_not_otlp_still_counts() {
    let collector = Collector::start();
    collector.answer(|_| Answer::Http(200, b"OK"));
    let home = collector.home();
    let daemon = home.start();
    log_each(&daemon, &["a"]);
    assert_eq!(daemon.drain().lane("default", "logs")["delivered"], 1);
}
