//! What a tool's arguments and output say.

use serde_json::Value;

use crate::privacy::{Content, TextPolicy};
use crate::text::cut;
use crate::trace::Tool;

const DETAIL_CHARS: usize = 80;
/// The arguments that tell most about a call, the best first.
const DETAIL_ARGUMENTS: [&str; 6] = ["cmd", "command", "path", "query", "task_name", "uri"];
/// The tools whose output begins with a header that Codex wrote.
const COMMAND_TOOLS: [&str; 8] = [
    "exec_command",
    "write_stdin",
    "apply_patch",
    "shell",
    "shell_command",
    "local_shell",
    "unified_exec",
    "container.exec",
];
const HEADER_LINES: usize = 8;

/// Describes the tool by its arguments, which are JSON, a script or a patch. Returns its span's input.
pub fn read_arguments(tool: &mut Tool, arguments: &str, policy: &TextPolicy) -> Option<String> {
    if tool.name == "apply_patch" {
        let count = |sign| arguments.lines().filter(|line| line.starts_with(sign)).count() as u64;
        tool.changed_lines = arguments.starts_with("*** Begin Patch").then(|| (count('+'), count('-')));
    }
    if policy.content == Content::None {
        return None;
    }
    let json = serde_json::from_str(arguments).ok().filter(Value::is_object);
    let detail = match &json {
        Some(json) => DETAIL_ARGUMENTS.iter().find_map(|key| json.get(key)?.as_str()),
        None => patched_file(arguments),
    };
    tool.detail = policy.preview(detail.unwrap_or(arguments)).map(|detail| cut(&detail, DETAIL_CHARS));
    tool.has_whole_arguments = policy.content == Content::Full;
    json.and_then(|json| policy.json(&json)).or_else(|| policy.body(arguments))
}

fn patched_file(patch: &str) -> Option<&str> {
    let first_change = patch.strip_prefix("*** Begin Patch\n")?.lines().next()?;
    first_change.split_once(" File: ").map(|(_, path)| path)
}

/// Only the header counts, for a command may print the same words.
pub fn exit_code(tool: &str, output: &str) -> Option<i64> {
    if !COMMAND_TOOLS.contains(&tool) {
        return None;
    }
    if output.starts_with('{') {
        let json: Value = serde_json::from_str(output).ok()?;
        return json.get("metadata")?.get("exit_code")?.as_i64();
    }
    let mut header = output.lines().take(HEADER_LINES).take_while(|line| *line != "Output:");
    header.find_map(|line| {
        let code = line.strip_prefix("Process exited with code ").or(line.strip_prefix("Exit code: "))?;
        code.trim().parse().ok()
    })
}

/// What stands for the output of a tool that the user stopped.
pub fn was_aborted(output: &str) -> bool {
    let mut header = output.lines().take(2).take_while(|line| *line != "Output:");
    header.any(|line| line.starts_with("aborted by user"))
}
