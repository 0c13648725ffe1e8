//! The requests that this process has refused for access.

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::text::format;

static SINCE_START: Mutex<Option<Refusals>> = Mutex::new(None);

#[derive(Clone, Serialize, Deserialize)]
pub struct Refusals {
    pub count: u64,
    pub last_at: Timestamp,
    pub last_reason: String,
}

impl Refusals {
    /// The reason is fixed text, so that nothing of a request, such as a wrong token, is kept.
    pub fn record(reason: &'static str) {
        let mut refusals = SINCE_START.lock();
        let count = refusals.as_ref().map_or(0, |earlier| earlier.count) + 1;
        *refusals = Some(Self { count, last_at: Timestamp::now(), last_reason: reason.to_owned() });
    }

    pub fn since_start() -> Option<Self> {
        SINCE_START.lock().clone()
    }
}

impl std::fmt::Display for Refusals {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{} refused for access, the last at {}: {}",
            format::plural(self.count, "request"),
            format::minute(self.last_at),
            self.last_reason
        )
    }
}
