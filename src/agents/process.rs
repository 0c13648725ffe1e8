//! The agent's process. It is watched, so that a session can end the moment it is gone.

use opentelemetry_semantic_conventions::attribute::{HOST_NAME, PROCESS_EXECUTABLE_PATH, PROCESS_PID};

use crate::otlp::attributes::{Attributes, RESOURCE_ATTRIBUTES};
use crate::trace::{derive, names};

/// Differs between any two runs of an agent, even under one pid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RunId(pub u64);

impl RunId {
    /// `None` for a resource that does not name its process.
    pub fn of(resource: &[u8]) -> Option<Self> {
        let attributes = Attributes::of(resource, RESOURCE_ATTRIBUTES);
        let pid = attributes.number(PROCESS_PID)? as u32;
        let host = attributes.text(HOST_NAME).unwrap_or_default();
        let first_session = attributes.text(names::SESSION_ID).unwrap_or_default();
        Some(Self(derive(derive(pid.into(), host), first_session)))
    }
}

#[derive(Clone, Debug)]
pub struct Process {
    pub pid: u32,
    /// Tells it from a later process with the same pid. Empty where the platform does not say.
    pub started: String,
}

impl Process {
    /// The process behind a resource, if it is on this machine and plausibly this program. One in a
    /// sandbox reports a pid that here is nobody's, or somebody else's.
    pub fn find(resource: &[u8], program: &str) -> Option<Self> {
        let attributes = Attributes::of(resource, RESOURCE_ATTRIBUTES);
        let pid = attributes.number(PROCESS_PID)? as u32;
        if attributes.text(HOST_NAME)? != host_name() {
            return None;
        }
        let started = start_of(pid)?;
        let (executable, command_line) = identity(pid)?;
        let is_same_executable =
            executable.is_some() && executable.as_deref() == attributes.text(PROCESS_EXECUTABLE_PATH);
        let names_program = command_line.replace(env!("CARGO_PKG_NAME"), "").contains(program);
        (is_same_executable || names_program).then_some(Self { pid, started })
    }

    pub fn is_alive(&self) -> bool {
        start_of(self.pid).as_ref() == Some(&self.started)
    }
}

pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

#[cfg(target_os = "linux")]
fn start_of(pid: u32) -> Option<String> {
    let stat = std::fs::read(format!("/proc/{pid}/stat")).ok()?;
    let stat = String::from_utf8_lossy(&stat);
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
    fields.next().filter(|state| !matches!(*state, "Z" | "X"))?;
    fields.nth(18).map(str::to_owned)
}

#[cfg(target_os = "linux")]
fn identity(pid: u32) -> Option<(Option<String>, String)> {
    let executable = std::fs::read_link(format!("/proc/{pid}/exe")).ok();
    let command_line = std::fs::read(format!("/proc/{pid}/cmdline")).ok()?;
    Some((
        executable.map(|path| path.to_string_lossy().into_owned()),
        String::from_utf8_lossy(&command_line).into_owned(),
    ))
}

#[cfg(not(target_os = "linux"))]
fn start_of(pid: u32) -> Option<String> {
    let pid = rustix::process::Pid::from_raw(pid.try_into().ok()?)?;
    rustix::process::test_kill_process(pid).ok().map(|()| String::new())
}

#[cfg(not(target_os = "linux"))]
fn identity(pid: u32) -> Option<(Option<String>, String)> {
    let ps = std::process::Command::new("/bin/ps")
        .args(["-ww", "-o", "command=", "-p", &pid.to_string()])
        .output()
        .ok()?;
    Some((None, String::from_utf8_lossy(&ps.stdout).into_owned()))
}
