//! Picks the control for a refused record: other data, whose fate shows whether the fault is the
//! record's or the destination's. An empty request would not do, as many servers take one unread.

use super::queue::{Batch, Queue};
use crate::store::Result;
use crate::store::outbox::Pick;

/// How many controls are taken in the lane's order before the newest row gets a turn.
const TRIES_IN_ORDER: u64 = 3;

#[derive(Default)]
pub struct Controls {
    failures: u64,
    /// The rows up to this one have had their turn.
    tried_until: i64,
}

impl Controls {
    pub fn pick(&mut self, queue: &Queue, refused: &Batch) -> Result<Option<Batch>> {
        let refused_row = refused.first_row();
        if self.is_turn_of_newest() {
            return queue.row_behind(refused_row, Pick::Newest);
        }
        if let Some(untried) = queue.row_behind(self.tried_until.max(refused_row), Pick::Oldest)? {
            return Ok(Some(untried));
        }
        self.tried_until = 0;
        queue.row_behind(refused_row, Pick::Oldest)
    }

    pub fn record_failure(&mut self, control: &Batch) {
        if !self.is_turn_of_newest() {
            self.tried_until = control.first_row();
        }
        self.failures += 1;
    }

    /// So that a long run of bad rows, such as ones too old for the backend, holds up no new data.
    fn is_turn_of_newest(&self) -> bool {
        self.failures >= TRIES_IN_ORDER && self.failures % 2 == 1
    }
}
