mod data_folder;
mod formats;

use std::collections::HashSet;
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use prost::Message;
use rustix::process::{Signal, kill_process};

use crate::rig::collector::Collector;
use crate::rig::{Home, PROGRAM, code, until};
use crate::support::fixtures::{capture, other_logs};
use crate::support::received::{Received, Spans};

/// Timers decide why a span ends, so they are set not to fire.
fn patient(collector: &Collector) -> Home {
    collector.home().set("TURN_IDLE_END_MS", 3_600_000).set("SESSION_IDLE_END_MS", 3_600_000)
}

fn without_resends(received: &Received) -> (Spans, HashSet<Vec<u8>>) {
    let mut spans = received.spans();
    spans.0.dedup();
    let logs = received.logs().into_iter().map(|log| log.raw.encode_to_vec());
    (spans, logs.chain(received.metrics().into_iter().map(|metric| metric.raw.encode_to_vec())).collect())
}

#[test]
fn sixty_kills_and_a_collector_that_comes_and_goes_lose_nothing() {
    let requests: Vec<_> = ["subagents-0.72.0", "mention-0.72.0", "slow-0.72.0", "retry-0.72.0"]
        .into_iter()
        .flat_map(capture)
        .collect();
    let run = |kills: usize| {
        let (mut rng, mut collector) = (fastrand::Rng::with_seed(7), Collector::start());
        let (home, mut is_up) = (patient(&collector), true);
        let mut daemon = home.start();
        for (index, request) in requests.iter().enumerate() {
            let mut is_acknowledged = false;
            for _ in kills * index / requests.len()..kills * (index + 1) / requests.len() {
                // Either inside the request, or around the export that follows it.
                let (pid, delay) =
                    (daemon.pid(), if rng.bool() { rng.u64(..5000) } else { rng.u64(195_000..215_000) });
                let killer = std::thread::spawn(move || {
                    std::thread::sleep(Duration::from_micros(delay));
                    kill_process(pid, Signal::KILL).unwrap();
                });
                is_acknowledged = is_acknowledged
                    || daemon.request(request).send().is_ok_and(|response| response.status() == 200);
                killer.join().unwrap();
                drop(daemon);
                is_up = if rng.u8(..4) == 0 { collector.toggle() } else { is_up };
                daemon = home.start();
            }
            assert!(is_acknowledged || code(daemon.request(request)) == 200);
        }
        assert!(is_up || collector.toggle());
        daemon.drain();
        daemon.stop();
        without_resends(&collector.received())
    };
    let ((spans, records), (undisturbed, all_records)) = (run(60), run(0));
    spans.assert_sound();
    assert_eq!(spans.of("session").len(), 4);
    assert!(spans == undisturbed && records == all_records);
}

#[test]
fn a_file_size_limit_is_a_503_and_it_recovers() {
    fill_up(&["/bin/sh", "-c", "ulimit -f 6000; exec \"$0\""]);
}

#[test]
#[ignore = "needs Linux with user namespaces; see .ci/run"]
fn a_full_disk_is_a_503_and_it_recovers() {
    let script = "mkdir ../data && mount -t tmpfs -o size=5m,mode=700 none ../data && exec \"$0\"";
    fill_up(&["unshare", "--map-root-user", "--mount", "/bin/sh", "-c", script]);
}

/// `limit` is a command that starts the program with less than 7 MB of room.
fn fill_up(limit: &[&str]) {
    let mut collector = Collector::start();
    collector.toggle();
    let home = collector.home().var("PATH", std::env::var("PATH").unwrap());
    let mut limited = home.command(limit[0]);
    limited.args(&limit[1..]).arg(PROGRAM);
    let (daemon, mut rng) = (home.start_by(limited), fastrand::Rng::with_seed(1));
    let mut noise = || other_logs(&[&(0..100_000).map(|_| rng.alphanumeric()).collect::<String>()]);
    let responses: Vec<_> = (0..70).map(|_| daemon.post_json(&noise()).send().unwrap()).collect();
    let refused = responses.last().unwrap();
    assert_eq!((refused.status().as_u16(), refused.headers()["retry-after"].to_str().unwrap()), (503, "1"));
    assert!(daemon.json("/status")["store_error"].is_string());
    collector.toggle();
    daemon.drain();
    assert_eq!(
        collector.received().logs().len(),
        responses.iter().filter(|response| response.status() == 200).count()
    );
    until("room", || code(daemon.post_json(&noise())) == 200);
    assert!(daemon.json("/status")["store_error"].is_null());
}

#[test]
fn a_damaged_store_is_set_aside() {
    let home = Home::new();
    home.write("data/store.db", "not a database, but somebody's data".repeat(200));
    home.start().log(&other_logs(&["a"]));
    let files = std::fs::read_dir(home.path("data"))
        .unwrap()
        .map(|file| file.unwrap().file_name().into_string().unwrap());
    let aside: Vec<_> = files.filter(|name| name.starts_with("damaged-") && name.ends_with(".db")).collect();
    assert!(home.read(&format!("data/{}", aside[0])).starts_with("not a database"));
}

#[test]
fn the_store_is_private_and_refuses_a_second_daemon_and_a_newer_format() {
    let home = Home::new();
    let daemon = home.start();
    let mode = |path: std::path::PathBuf| path.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(home.path("data")), 0o700);
    assert_eq!(
        std::fs::read_dir(home.path("data"))
            .unwrap()
            .map(|file| mode(file.unwrap().path()))
            .collect::<Vec<_>>(),
        [0o600; 4]
    );
    home.fails(&["--port", "0"], "another gemini-otel-interceptor is using");
    daemon.stop();
    rusqlite::Connection::open(home.path("data/store.db"))
        .unwrap()
        .pragma_update(None, "user_version", 999)
        .unwrap();
    home.fails(&[], "from a newer release");
}
