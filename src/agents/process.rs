//! Watches the CLI's process, so that a session can end the moment it is gone.

use serde::{Deserialize, Serialize};

use crate::agents::gemini::Source;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Process {
    pid: u32,
    /// Tells it from a later process with the same pid. Empty where the platform does not say.
    started: String,
}

impl Process {
    /// The process behind a resource, if it is on this machine and plausibly the CLI. One in a
    /// sandbox reports a pid that here is nobody's, or somebody else's.
    pub fn find(source: &Source) -> Option<Self> {
        let pid = source.pid.filter(|_| source.host.as_deref() == Some(&*host_name()))?;
        let started = start_of(pid)?;
        let (executable, command_line) = identity(pid)?;
        source.could_be(executable.as_deref(), &command_line).then_some(Self { pid, started })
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
