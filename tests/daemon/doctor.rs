use serde_json::{Value, json};

use crate::rig::Home;
use crate::rig::collector::{Answer, Collector};

fn failures(home: &Home) -> Vec<String> {
    let ran = home.run(&["doctor", "--json"]);
    let report: Value = serde_json::from_str(&ran.out).unwrap();
    let failed: Vec<_> =
        report["checks"].as_array().unwrap().iter().filter(|check| check["level"] == "fail").collect();
    assert!(
        failed.iter().all(|check| check["fix"].is_string()) && (ran.code == Some(0)) == failed.is_empty()
    );
    failed.iter().map(|check| check["name"].as_str().unwrap().to_owned()).collect()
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
    collector.answer(|call| {
        if call.signal == "logs" && !call.body.is_empty() {
            Answer::Http(400, b"too odd")
        } else {
            Answer::Take
        }
    });
    daemon.play("retry-0.72.0").drain();
    assert!(failures(&home) == ["drops"] && home.ok(&["status"]).contains("too odd"));
    collector.toggle();
    assert_eq!(failures(&home), ["destination", "destination", "destination", "drops"]);
}
