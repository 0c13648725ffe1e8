//! What one of an agent's hooks reports, ahead of its logs.

use std::time::Duration;

use super::Agent;
use crate::time::UnixTime;
use crate::trace::Ending;

pub struct Notice {
    pub agent: &'static dyn Agent,
    pub session: String,
    pub ending: Ending,
    pub at: UnixTime,
    /// The agent logs this hook itself within this time, once its other hooks have run too.
    pub logged_within: Option<Duration>,
    pub directory: Option<String>,
    pub answer: Option<String>,
    /// The sender chose to pass the answer on. A hook gets it even where prompts are not to be logged.
    pub is_answer_offered: bool,
}
