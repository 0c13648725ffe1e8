mod cases;
mod chats;
mod direction;
mod export;
mod masking;

use crate::rig::collector::{Answer, Collector};
use crate::rig::{Home, gzip};
use crate::support::fixtures::{self, capture, names, truth};
use crate::support::truth::{RECORDED_SLACK_MS, assert_true};

fn json_lines(name: &str) -> String {
    capture(name).iter().map(|request| format!("{}\n", request.body)).collect()
}

#[test]
fn the_outfile_of_each_release_gives_its_true_trace() {
    for name in names(".telemetry.log.gz") {
        let (collector, file) = (Collector::start(), fixtures::path(&format!("{name}.telemetry.log.gz")));
        collector.home().ok(&["import", file.to_str().unwrap()]);
        assert_true(&collector.received().spans(), &truth(&name), RECORDED_SLACK_MS);
        assert!(
            collector
                .received()
                .metrics()
                .iter()
                .any(|metric| metric.raw.name == "gemini_cli.token.usage" && metric.raw.data.is_some())
        );
    }
}

#[test]
fn every_form_of_a_file_gives_the_same_spans_with_or_without_a_daemon() {
    let text = json_lines("chat-0.72.0");
    let utf16: Vec<u8> =
        format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let spans = [(text.clone().into_bytes(), false), (gzip(text.as_bytes()), true), (utf16, false)].map(
        |(bytes, with_daemon)| {
            let collector = Collector::start();
            let home = collector.home();
            let daemon = with_daemon.then(|| home.start());
            assert_eq!(home.run_with_input(&["import", "-"], &bytes).code, Some(0));
            daemon.map(|daemon| daemon.drain().pid());
            collector.received().spans()
        },
    );
    assert_true(&spans[0], &truth("chat-0.72.0"), RECORDED_SLACK_MS);
    assert!(spans[0] == spans[1] && spans[1] == spans[2]);
}

#[test]
fn a_second_import_sends_the_same_spans_and_counts_nothing_twice() {
    let collector = Collector::start();
    let home = collector.home();
    let file = home.write("a.jsonl", json_lines("resume-0.72.0"));
    let [once, twice] = [(); 2].map(|()| (home.ok(&["import", &file]), home.json(&["usage"])));
    let mut spans = collector.received().spans();
    let sent = spans.0.len();
    spans.0.dedup();
    assert_eq!((once, spans.0.len() * 2), (twice, sent));
    assert_true(&spans, &truth("resume-0.72.0"), RECORDED_SLACK_MS);
}

#[test]
fn a_file_that_has_grown_gives_the_totals_of_the_whole() {
    let text = fixtures::text("outfile-0.72.0.telemetry.log");
    let last_response = text.rfind("\"gemini_cli.api_response\"").unwrap();
    let [grown, fresh] = [Home::new(), Home::new()];
    grown.ok(&["import", &grown.write("telemetry.log", &text[..last_response])]);
    let of_part = grown.ok(&["usage"]);
    for home in [&grown, &fresh] {
        home.ok(&["import", &home.write("telemetry.log", &text)]);
    }
    assert_ne!(grown.ok(&["usage"]), of_part);
    for command in [&["sessions"][..], &["show"], &["usage"], &["usage", "--by", "tool"]] {
        assert_eq!(grown.ok(command), fresh.ok(command));
    }
}

#[test]
fn a_cut_off_record_is_skipped_and_print_sends_nothing() {
    let collector = Collector::start();
    let home = collector.home();
    let text = fixtures::text("outfile-0.72.0.telemetry.log");
    let ran = home.run(&["import", "--print", &home.write("cut.log", &text[..text.len() - 100])]);
    assert!(
        ran.code == Some(0) && ran.err.contains("it is cut off") && ran.out.contains("├─ write_file"),
        "{}{}",
        ran.out,
        ran.err
    );
    assert!(collector.calls().is_empty() && !home.path("data").exists());
    home.fails(&["import", &home.write("notes.txt", "Ship on Friday.")], "holds no telemetry");
    home.fails(&["import", "missing.log"], "cannot read missing.log");
}

#[test]
fn it_succeeds_only_once_all_is_delivered_or_stored() {
    let mut collector = Collector::start();
    collector.toggle();
    let home = collector.home();
    assert!(home.ok(&["import", "--example"]).contains("is delivered when the daemon runs"));
    collector.toggle();
    let daemon = home.start();
    daemon.drain();
    assert_eq!(collector.received().spans().of("turn").len(), 3);

    // The daemon has the store, and other settings.
    let other = Collector::start();
    home.ok(&["import", "--example", "--forward-base", &other.url()]);
    assert_eq!([&collector, &other].map(|to| to.received().spans().of("turn").len()), [3, 3]);
    other.answer(|_| Answer::Http(401, b""));
    let second_home = Home::new();
    let said = second_home.ok(&["import", "--example", "--forward-base", &other.url()]);
    assert!(said.contains("is delivered when the daemon runs") && said.contains("401"), "{said}");
    let mended = Collector::start();
    let second_home = second_home.set("FORWARD_BASE", mended.url());
    second_home.start().drain();
    assert_eq!(mended.received().spans().of("turn").len(), 3);

    // Without the store, what is refused has nowhere to wait.
    home.fails(&["import", "--example", "--forward-base", &other.url()], "could not be delivered");
}
