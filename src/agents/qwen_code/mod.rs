//! Qwen Code.

use std::time::Duration;

use super::{Agent, Reader};
use crate::privacy::Allowlist;
use crate::trace::Profile;

pub struct QwenCode;

impl Agent for QwenCode {
    fn profile(&self) -> &'static Profile {
        const BATCH: Duration = Duration::from_secs(6);
        &Profile {
            name: "qwen-code",
            short_title: "Qwen",
            namespace: "agent",
            call_operation: "chat",
            provider: "qwen",
            llm_provider: "qwen",
            llm_system: "qwen",
            next_batch: BATCH,
            slowest_batch: BATCH,
        }
    }

    fn reader(&self, _saved: Option<&[u8]>) -> Option<Box<dyn Reader>> {
        None
    }

    fn harmless(&self) -> &'static Allowlist {
        static HARMLESS: Allowlist = Allowlist::new("event.name session.id");
        &HARMLESS
    }

    fn program(&self) -> &'static str {
        "qwen"
    }
}
