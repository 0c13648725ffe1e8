//! `setup` over settings that send somewhere already.

use super::{FILE, SETUP, case};
use crate::rig::collector::Collector;
use crate::rig::{Home, until};

/// A home whose Gemini sends to the collector, and whose daemon has no destination of its own.
fn team_home(collector: &Collector) -> (Home, String) {
    let mut home = collector.home();
    let url = home.env.remove("GEMINI_OTEL_INTERCEPTOR_FORWARD_BASE").unwrap();
    home.write(FILE, case("team").replace("http://127.0.0.1:31999", &url));
    (home, url)
}

#[test]
fn a_working_collector_is_named_and_stays_fed() {
    let collector = Collector::start();
    let (home, url) = team_home(&collector);
    let said = home.ok(&SETUP);
    assert!(said.contains(&format!("send to {url}. The daemon forwards there")), "{said}");
    assert!(home.ok(&["config", "show"]).contains(&url));
    let daemon = home.start();
    daemon.play("tools-0.72.0");
    until("Gemini's logs", || collector.received().contains("gemini_cli.user_prompt"));
}

#[test]
fn a_chosen_destination_is_not_overruled() {
    let home = Home::new();
    home.write(FILE, case("team"));
    let ran = home.run(&SETUP);
    assert!(
        ran.err.contains("--forward-base http://127.0.0.1:31999 --forward-protocol http/json"),
        "{}",
        ran.err
    );
    assert!(ran.out.contains("forward_base = \"none\""));
}

#[test]
fn google_cloud_is_named_with_the_way_to_keep_it() {
    let home = Home::new();
    home.write(FILE, case("gcp"));
    let warnings = home.run(&SETUP).err;
    assert!(warnings.contains("Google Cloud (target gcp)") && warnings.contains("googlecloud exporter"));
    assert!(warnings.contains("useCliAuth"));
    assert!(!home.run(&SETUP).err.contains("Google Cloud"));
}
