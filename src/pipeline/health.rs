//! How each destination is doing: what the exporters report, and the status shows.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// The reason for dropping a signal that a destination does not take, which is no fault.
pub const UNSUPPORTED: &str = "unsupported";
/// The same for a single record whose size it refuses.
pub const TOO_LARGE: &str = "too_large";

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Health {
    pub state: State,
    pub last_error: Option<LastError>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    #[default]
    Untried,
    Ok,
    Unreachable,
    Unsupported,
    /// It answers with an error. The lane is paused, and keeps everything.
    Refusing,
    /// The settings no longer name it.
    Removed,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct LastError {
    pub at: Timestamp,
    pub message: String,
}
