//! The CLI process behind a resource.

use serde::{Deserialize, Serialize};

use super::AGENT_NAME;
use crate::otlp::attributes::{Attributes, RESOURCE_ATTRIBUTES};
use crate::privacy::label;
use crate::session::work::derive;

pub fn is_gemini(resource: &[u8]) -> bool {
    let attributes = Attributes::of(resource, RESOURCE_ATTRIBUTES);
    // OTEL_SERVICE_NAME in the user's shell renames the CLI.
    let is_its_script = |script: &str| script.ends_with("/gemini") || script.contains("/@google/gemini-cli/");
    let is_renamed = attributes.get("session.id").is_some()
        && attributes.text("process.command").is_some_and(is_its_script);
    attributes.text("service.name") == Some(AGENT_NAME) || is_renamed
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Source {
    /// Differs between any two runs of the CLI, even under one pid.
    pub run: u64,
    pub host: Option<String>,
    pub pid: Option<u32>,
    /// The Node binary that the process says it is.
    pub executable: Option<String>,
}

impl Source {
    pub fn of(resource: &[u8]) -> Self {
        let attributes = Attributes::of(resource, RESOURCE_ATTRIBUTES);
        let (host, pid) =
            (attributes.text("host.name"), attributes.number("process.pid").map(|pid| pid as u32));
        let first_session = attributes.text("session.id").unwrap_or_default();
        Self {
            run: derive(derive(pid.unwrap_or_default().into(), host.unwrap_or_default()), first_session),
            host: host.map(label),
            pid,
            executable: attributes.text("process.executable.path").map(label),
        }
    }

    /// Whether a process with these arguments could be this CLI.
    pub fn could_be(&self, executable: Option<&str>, command_line: &str) -> bool {
        let is_its_node = executable.is_some() && executable == self.executable.as_deref();
        is_its_node || command_line.replace(env!("CARGO_PKG_NAME"), "").contains("gemini")
    }
}
