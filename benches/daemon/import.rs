//! The CPU that `import` takes for a large outfile, beside Node's `JSON.parse` of the same file.

use std::process::Command;

use crate::meter::{Sink, children_cpu_ms, percentile};
use crate::rig::Home;
use crate::support::fixtures;

const FILE_BYTES: usize = 60_000_000;
const ROUNDS: usize = 7;
/// The CLI writes all its metrics every ten seconds, so most of a long session's file is those.
const SHAPES: [(&str, usize); 2] = [("one-shot runs", 1), ("ten-minute sessions", 60)];
/// It prints the milliseconds of the parsing alone.
const PARSE: &str = r"
    const objects = fs.readFileSync(process.argv[1], 'utf8').split('\n}\n').filter(Boolean);
    const before = process.cpuUsage();
    for (const object of objects) JSON.parse(object + '}');
    const { user, system } = process.cpuUsage(before);
    console.log(String((user + system) / 1000));
";
const LABELS: [&str; 4] = ["Node reads and parses", "of that, JSON.parse", "import", "import and forward"];

/// The recorded file, again and again under new session ids.
fn outfile(metric_exports: usize) -> String {
    let recorded = fixtures::text("outfile-0.72.0.telemetry.log");
    let metrics = recorded.split_inclusive("\n}\n").find(|object| object.contains("scopeMetrics")).unwrap();
    let session = recorded.clone() + &metrics.repeat(metric_exports - 1);
    let (_, from_id) = recorded.split_once(r#""session.id": ""#).unwrap();
    let copies = 0..FILE_BYTES.div_ceil(session.len());
    copies.map(|copy| session.replace(&from_id[..8], &format!("{copy:08x}"))).collect()
}

fn import_ms(file: &str, destination: &str) -> f64 {
    let mut home = Home::new().set("FORWARD_BASE", destination);
    home.program = crate::program().into();
    let before = children_cpu_ms();
    home.ok(&["import", file]);
    children_cpu_ms() - before
}

/// For the whole process, and for its parsing.
fn node_ms(file: &str) -> (f64, f64) {
    let before = children_cpu_ms();
    let printed = Command::new("node").args(["-e", PARSE, file]).output().unwrap().stdout;
    (children_cpu_ms() - before, String::from_utf8(printed).unwrap().trim().parse().unwrap())
}

pub fn run() {
    let sink = Sink::start();
    let home = Home::new();
    for (shape, metric_exports) in SHAPES {
        let file = home.write("telemetry.log", outfile(metric_exports));
        let round = |_| {
            let (node, parsing) = node_ms(&file);
            [node, parsing, import_ms(&file, "none"), import_ms(&file, &sink.url)]
        };
        let rounds: Vec<[f64; 4]> = (0..ROUNDS).map(round).collect();
        for (column, label) in LABELS.iter().enumerate() {
            let cpu = percentile(rounds.iter().map(|round| round[column]).collect(), 50);
            println!("{shape}  CPU ms {cpu:4.0}  {label}");
        }
    }
}
