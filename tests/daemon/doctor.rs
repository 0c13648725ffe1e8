use std::io::{BufRead, BufReader, Write};

use serde_json::json;

use crate::rig::collector::{Answer, Collector};
use crate::rig::{Diagnosis, Home, code, text, until};

fn failures(home: &Home) -> Vec<String> {
    let Diagnosis { ran, checks } = home.doctor();
    let failed: Vec<_> = checks.iter().filter(|check| check["level"] == "fail").collect();
    assert!(
        failed.iter().all(|check| check["fix"].is_string()) && (ran.code == Some(0)) == failed.is_empty()
    );
    failed.iter().map(|check| check["name"].as_str().unwrap().to_owned()).collect()
}

/// The checks of that name, each as its level and its detail.
fn checks(home: &Home, name: &str) -> Vec<String> {
    let named = home.doctor().checks.into_iter().filter(|check| check["name"] == name);
    named
        .map(|check| format!("{} {}", check["level"].as_str().unwrap(), check["detail"].as_str().unwrap()))
        .collect()
}

#[test]
fn it_finds_each_way_in_which_gemini_bypasses_the_daemon() {
    let home = Home::new();
    assert_eq!(failures(&home), ["daemon", "gemini.enabled", "gemini.endpoint"]);
    let _daemon = home.start();
    home.ok(&["setup", "--no-service"]);
    assert!(failures(&home).is_empty());
    for (file, text, failure) in [
        (".gemini/settings.json", json!({"telemetry": {"outfile": "t.log"}}).to_string(), "gemini.outfile"),
        (".gemini/settings.json", json!({"telemetry": {"target": "gcp"}}).to_string(), "gemini.target"),
        (".gemini/settings.json", json!({"telemetry": {"enabled": false}}).to_string(), "gemini.enabled"),
        (".gemini/settings.json", "{,}".to_owned(), "gemini.settings"),
        (".env", "export GEMINI_TELEMETRY_OTLP_ENDPOINT='http://localhost:1'".to_owned(), "gemini.endpoint"),
    ] {
        let written = home.write(&format!("project/{file}"), text);
        assert_eq!(failures(&home), [failure]);
        std::fs::remove_file(written).unwrap();
    }
    assert_eq!(failures(&home.var("OTEL_EXPORTER_OTLP_ENDPOINT", "http://localhost:1")), ["gemini.endpoint"]);
}

#[test]
fn it_asks_each_destination_about_each_signal() {
    let mut collector = Collector::start();
    let home = collector.home();
    let daemon = home.start();
    home.ok(&["setup", "--no-service"]);
    collector.answer(|call| if call.signal == "traces" { Answer::Take } else { Answer::Http(404, b"") });
    assert!(failures(&home).is_empty());
    drop(daemon);
    let _daemon = home.start();
    collector.toggle();
    assert_eq!(failures(&home), ["destination", "destination", "destination"]);
}

#[test]
fn it_gives_the_daemons_own_errors_where_a_probe_passes() {
    for (status, state) in [(401, "refusing"), (503, "unreachable")] {
        let collector = Collector::start();
        collector.answer(
            move |call| if call.body.is_empty() { Answer::Take } else { Answer::Http(status, b"too odd") },
        );
        let home = collector.home();
        let daemon = home.start();
        daemon.play("retry-0.72.0");
        until("the lane's error", || daemon.lane("default", "logs")["state"] == state);

        assert!(checks(&home, "destination").iter().all(|check| check.starts_with("ok")));
        let delivery = checks(&home, "delivery");
        assert!(
            delivery.iter().any(|check| check.starts_with("fail") && check.contains("too odd")),
            "{delivery:?}"
        );
        assert!(home.ok(&["status"]).contains("too odd"));
    }
}

#[test]
fn it_says_when_the_agent_was_last_heard() {
    let home = Home::new();
    let daemon = home.start();
    assert!(checks(&home, "agent.heard")[0].starts_with("warn no agent"));
    assert!(home.ok(&["status"]).contains("No agent has been heard"));

    daemon.play("retry-0.72.0");
    assert!(checks(&home, "agent.heard")[0].starts_with("ok an agent was last heard"));
    assert!(home.ok(&["status"]).contains("An agent was last heard"));
    assert_eq!(daemon.json("/status")["repeated_events"], 0);

    daemon.play("retry-0.72.0");
    assert!(daemon.json("/status")["repeated_events"].as_u64().unwrap() > 0);
    assert!(home.ok(&["status"]).contains("came again"));
}

#[test]
fn it_tells_of_requests_refused_for_access() {
    let home = Home::new().set("AUTH_TOKEN", "right");
    let daemon = home.start();
    assert!(checks(&home, "daemon.access").is_empty());

    assert_eq!(code(daemon.post_json("{}").header("host", "elsewhere.example")), 403);
    assert_eq!(code(daemon.post_json("{}").bearer_auth("mistyped")), 401);
    let access = checks(&home, "daemon.access");
    assert!(access[0].starts_with("warn 2 requests") && access[0].contains("auth_token"), "{access:?}");
    assert!(home.ok(&["status"]).contains("2 requests refused"));
    assert!(!home.ok(&["status", "--json"]).contains("mistyped"));
}

#[test]
fn it_and_config_show_say_when_the_daemon_has_other_settings() {
    let collector = Collector::start();
    let url = collector.url();
    let settings = |content: &str, secret: &str| {
        format!(
            "content = '{content}'\nforward_headers.key = '{secret}'\nmask_patterns = ['{secret}']\n\
             [[destinations]]\nname = 'more'\nendpoint = '{url}'\nheaders.key = '{secret}'"
        )
    };
    let home = collector.home();
    let file = home.write("config.toml", settings("full", "hush-one"));
    let home = home.set("CONFIG", file);
    let daemon = home.start();
    assert!(checks(&home, "daemon.settings").is_empty());
    assert_eq!(home.run(&["config", "show"]).err, "");

    home.write("config.toml", settings("none", "hush-two"));
    let doctor = checks(&home, "daemon.settings").join("\n");
    let shown = home.run(&["config", "show"]);
    for report in [&doctor, &shown.err] {
        assert!(report.contains(r#"content = "full", not "none""#), "{report}");
        for setting in ["forward_headers", "mask_patterns", "destinations"] {
            assert!(report.contains(&format!("another secret in {setting}")), "{report}");
        }
    }
    assert_eq!(home.json(&["config", "show"])["daemon_differences"].as_array().unwrap().len(), 4);
    assert!(![doctor, shown.out, shown.err, text(daemon.get("/status"))].concat().contains("hush"));
}

#[test]
fn conversations_are_said_to_pile_up_until_the_default_destination_has_answered() {
    let mut collector = Collector::start();
    collector.toggle();
    let home = collector.home();
    assert!(checks(&home, "backlog.piling_up")[0].contains("whole conversations will pile up"));
    assert!(home.run(&["setup", "--no-service"]).err.contains("whole conversations will pile up"));

    let daemon = home.start();
    let reports = || [home.run(&["doctor"]).out, home.ok(&["status"]), text(daemon.get("/"))];
    daemon.play("retry-0.72.0");
    until("a failed attempt", || daemon.lane("default", "logs")["state"] == "unreachable");
    for report in reports() {
        assert!(
            report.contains("whole conversations are piling up") && report.contains("delete --all"),
            "{report}"
        );
    }

    collector.toggle();
    daemon.drain();
    collector.toggle();
    daemon.play("retry-0.72.0");
    until("a failed attempt", || daemon.lane("default", "logs")["state"] == "unreachable");
    assert!(!reports().concat().contains("whole conversations"));
    assert!(!home.run(&["setup", "--no-service"]).err.contains("whole conversations"));
}

#[test]
fn it_names_the_price_tables_date_and_the_models_with_no_price() {
    let home = Home::new();
    let healthy = checks(&home, "prices").concat();
    assert!(healthy.starts_with("ok the price table is from genai-prices "), "{healthy}");
    assert!(healthy.rsplit(' ').next().unwrap().parse::<jiff::civil::Date>().is_ok(), "{healthy}");

    let daemon = home.start();
    let telemetry = crate::support::fixtures::case("unpriced-models.jsonl").replace("gemini-3-flash", "mine");
    home.ok(&["import", &home.write("telemetry.jsonl", telemetry)]);
    until("the warning", || {
        checks(&home, "prices")[0].starts_with("warn no price is known for mine; the price")
    });
    daemon.stop();

    let home = home.set("PRICES", "[{model = 'mine', input = 1, output = 2}]");
    assert_eq!(checks(&home, "prices"), [healthy]);
}

fn answer_every_request(port: u16, json: String) {
    let listener = std::net::TcpListener::bind(("127.0.0.1", port)).unwrap();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
            write!(stream, "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{json}").ok();
        }
    });
}

#[test]
fn it_says_whether_the_daemon_is_an_older_or_a_newer_release() {
    let mut status = Home::new().start().json("/status");
    for (version, saying) in
        [("0.1.0", "0.1.0, which is older than this"), ("0.100.0", "this program is only")]
    {
        status["version"] = json!(version);
        let home = Home::new();
        answer_every_request(home.port, status.to_string());
        let said = checks(&home, "daemon").concat();
        assert!(said.starts_with("warn") && said.contains(saying), "{said}");
    }
}
