//! Codex.

use std::time::Duration;

use super::{Agent, Reader};
use crate::privacy::Allowlist;
use crate::trace::Profile;

pub struct Codex;

impl Agent for Codex {
    fn profile(&self) -> &'static Profile {
        const BATCH: Duration = Duration::from_secs(6);
        &Profile {
            name: "codex",
            short_title: "Codex",
            namespace: "agent",
            call_operation: "chat",
            provider: "openai",
            llm_provider: "openai",
            llm_system: "openai",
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
        "codex"
    }
}
