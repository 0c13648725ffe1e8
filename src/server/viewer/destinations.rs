//! The state of each destination, in a line.

use crate::server::status::{self, Lane, Status};
use crate::text::format;

pub struct Destination {
    pub name: String,
    pub state: status::State,
    pub detail: String,
}

pub fn of(status: &Status) -> Vec<Destination> {
    let lanes: Vec<_> = status.lanes().collect();
    lanes.chunk_by(|a, b| a.name == b.name).filter_map(destination).collect()
}

/// A destination is as well as its worst lane.
fn destination(lanes: &[&Lane]) -> Option<Destination> {
    use status::State::*;
    let worst = [Refusing, Unreachable, Removed, Ok, Unsupported, Untried]
        .into_iter()
        .find_map(|state| lanes.iter().find(|lane| lane.health.state == state))?;
    let counts: [(u64, &str); 3] = [
        (lanes.iter().map(|lane| lane.tally.delivered).sum(), "delivered"),
        (lanes.iter().map(|lane| lane.tally.waiting).sum(), "waiting"),
        (lanes.iter().map(|lane| lane.lost()).sum(), "dropped"),
    ];
    let mut details = Vec::new();
    details.extend(worst.address().map(str::to_owned));
    for (count, word) in counts {
        if count > 0 {
            details.push(format!("{} {word}", format::count(count)));
        }
    }
    if worst.health.state != Ok
        && let Some(error) = &worst.health.last_error
    {
        details.push(error.message.clone());
    }
    Some(Destination { name: worst.name.clone(), state: worst.health.state, detail: details.join(" · ") })
}
