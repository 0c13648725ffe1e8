//! The binary from outside, on Linux. `docs/performance.md` has the commands and the figures.

mod import;
mod load;
mod meter;
mod pages;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/daemon/rig/mod.rs"]
mod rig;
#[path = "../../tests/support/mod.rs"]
mod support;

/// `INTERCEPTOR` names a binary that is built already.
fn program() -> String {
    std::env::var("INTERCEPTOR").unwrap_or(rig::PROGRAM.to_owned())
}

fn main() {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    match words.split_first().map(|(part, peers)| (part.as_str(), peers)) {
        Some(("load", peers)) => load::beside(peers),
        Some(("agents", [])) => load::other_agents(),
        Some(("import", [])) => import::run(),
        Some(("scale", [])) => load::scale(),
        Some(("pages", [])) => pages::run(),
        None => {
            load::beside(&[]);
            load::other_agents();
            import::run();
            load::scale();
            pages::run();
        }
        Some(_) => panic!("usage: daemon [load [PEER_COMMAND...] | agents | import | scale | pages]"),
    }
}
