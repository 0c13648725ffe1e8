//! The shell command of our hooks.
//!
//! When a hook fails and writes to standard error, an agent may send that text to the model as its next
//! prompt. The shell's "No such file" would then follow every answer, without end. So the
//! command discards all output and always exits 0, whatever has become of our program.

use anyhow::Result;

const OPENING: &str = "{ ";
const CLOSING: &str = "; } >/dev/null 2>&1 || true";

/// A command that runs these words and cannot harm the agent.
pub fn harmless(words: &[String]) -> Result<String> {
    let call = shlex::try_join(words.iter().map(String::as_str))?;
    Ok(format!("{OPENING}{call}{CLOSING}"))
}

/// False for the bare command that the first release wrote.
pub fn is_harmless(command: &str) -> bool {
    command.ends_with("|| true") && command.contains("2>")
}

/// The program that a command of either form runs.
pub fn program(command: &str) -> Option<String> {
    let call = command.strip_prefix(OPENING).unwrap_or(command);
    shlex::split(call)?.into_iter().next()
}
