//! The way out: how each destination answers now, and how the daemon's own sending fares.

use crate::agents::settings::Finding;
use crate::config::paths::APP;
use crate::export::Probe;
use crate::otlp::Signal;
use crate::server::status::{Lane, State, Status};
use crate::text::format::{self, plural};

pub fn destinations(probes: &[Probe]) -> Vec<Finding> {
    if probes.is_empty() {
        return vec![Finding::ok("destination", "nothing is forwarded")];
    }
    let mut findings: Vec<Finding> = probes.iter().map(destination).collect();
    findings.dedup_by(|next, earlier| next.detail == earlier.detail);
    findings
}

fn destination(probe: &Probe) -> Finding {
    let Probe { name, signal, endpoint, message, .. } = probe;
    match probe.state {
        State::Ok => Finding::ok("destination", format!("{endpoint} takes {signal}")),
        State::Unreachable if probe.is_implied => Finding::warning(
            "destination",
            "no collector is at the default address, so data waits on disk",
            "start one, set forward_base to yours, or set it to \"none\" to keep everything local",
        ),
        State::Unreachable => Finding::failure(
            "destination",
            format!("cannot reach {endpoint}: {message}"),
            format!("start it, or correct the address and protocol of destination {name}"),
        ),
        State::Unsupported if *signal != Signal::Traces => Finding::ok(
            "destination",
            format!("{endpoint} takes no {signal}, as is usual for a trace backend"),
        ),
        _ => Finding::failure(
            "destination",
            format!("{endpoint} refuses {signal}: {message}"),
            format!("check the path, protocol and headers of destination {name}"),
        ),
    }
}

pub fn backlog(status: &Status, probes: &[Probe]) -> Vec<Finding> {
    let mut findings = Vec::new();
    for lane in status.lanes() {
        findings.extend(stuck(lane, probes));
        findings.extend(drops(lane));
    }
    findings.push(store(status));
    findings
}

/// A probe is empty and has a connection of its own, so it can pass where the daemon's records do not.
fn stuck(lane: &Lane, probes: &[Probe]) -> Option<Finding> {
    let Lane { name, signal, .. } = lane;
    let waiting = plural(lane.tally.waiting, "record");
    let is_waiting = lane.tally.waiting > 0;
    let probe = probes.iter().find(|probe| probe.name == *name && probe.signal == *signal);
    let is_known_to_be_down = probe.is_some_and(|probe| probe.state == State::Unreachable);
    let problem = match lane.health.state {
        State::Removed => {
            return Some(Finding::warning(
                "backlog",
                format!("{waiting} of {signal} wait for {name}, which is no longer set"),
                "set it again, or let them expire",
            ));
        }
        State::Refusing if is_waiting => format!("{name} refuses {signal}, so sending is paused"),
        State::Refusing => format!("{name} refused the latest {signal}"),
        State::Unreachable if is_waiting && !is_known_to_be_down => {
            format!("the daemon's {signal} do not get through to {name}")
        }
        State::Unsupported if is_waiting && *signal == Signal::Traces => format!("{name} takes no {signal}"),
        _ => return None,
    };
    let error = lane.health.last_error.as_ref();
    let cause = error.map(|error| format!("; at {}: {}", format::minute(error.at), error.message));
    Some(Finding::failure(
        "delivery",
        format!("{problem} ({waiting} kept on disk){}", cause.unwrap_or_default()),
        format!(
            "repair destination {name}, and the daemon retries by itself; if you change its settings, restart the daemon"
        ),
    ))
}

fn drops(lane: &Lane) -> Option<Finding> {
    if lane.lost() == 0 {
        return None;
    }
    Some(Finding::warning(
        "drops",
        format!("{} for {} were dropped: {}", lane.signal, lane.name, lane.drops()),
        format!("once the cause is fixed, `{APP} resend --since 7d` sends the traces again"),
    ))
}

fn store(status: &Status) -> Finding {
    if let Some(error) = &status.store_error {
        return Finding::failure("store", error, "free some disk space; the daemon recovers by itself");
    }
    let waiting = plural(status.waiting(), "record");
    let size = format::bytes(status.backlog_bytes);
    let cap_mb = status.settings.get("backlog_max_mb").and_then(|cap| cap.as_u64()).unwrap_or(u64::MAX);
    if status.backlog_bytes >= cap_mb.saturating_mul(1 << 20) / 2 {
        return Finding::warning(
            "backlog",
            format!("the backlog is over half full: {waiting}, {size}"),
            "bring the collector back, or raise backlog_max_mb",
        );
    }
    Finding::ok("backlog", format!("the backlog holds {waiting}, {size}"))
}
