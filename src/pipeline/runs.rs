//! What each run of an agent said at its start, which its later sessions do not repeat.

use std::collections::HashMap;
use std::time::Instant;

use crate::agents::{RunId, Tracker};
use crate::trace::Setup;

const MAX_RUNS: usize = 1024;

#[derive(Default)]
pub struct Runs(HashMap<RunId, Run>);

struct Run {
    setup: Setup,
    heard: Instant,
}

impl Runs {
    pub fn setup_of(&self, run: Option<RunId>) -> Option<&Setup> {
        self.0.get(&run?).map(|run| &run.setup)
    }

    pub fn remember(&mut self, tracker: &Tracker, now: Instant) {
        let Some(run) = tracker.sender.run else { return };
        let setup = &tracker.session.setup;
        if setup.logs_prompts.is_none() && setup.model.is_none() {
            return;
        }
        if self.0.len() >= MAX_RUNS {
            self.forget_older_half();
        }
        self.0.insert(run, Run { setup: setup.clone(), heard: now });
    }

    fn forget_older_half(&mut self) {
        let mut times: Vec<Instant> = self.0.values().map(|run| run.heard).collect();
        let (_, &mut median, _) = times.select_nth_unstable(MAX_RUNS / 2);
        self.0.retain(|_, run| run.heard > median);
    }
}
