//! The words beside a span's name in a waterfall.

use std::collections::HashMap;

use super::{Kind, Node, arguments};
use crate::text::format::line;
use crate::trace::names;

const MAX_CHARS: usize = 160;

pub fn add(spans: &mut [Node], project: Option<&str>) {
    let mut tools_by_call: HashMap<&[u8], Vec<&str>> = HashMap::new();
    for tool in spans.iter().filter(|node| node.kind == Kind::Tool) {
        for link in &tool.span.links {
            tools_by_call.entry(&link.span_id).or_default().extend(tool.text(names::TOOL_NAME));
        }
    }
    let folder = project.map(|project| format!("{project}/")).filter(|folder| folder.len() > 2);
    let summaries: Vec<String> =
        spans.iter().map(|node| of(node, &tools_by_call, folder.as_deref())).collect();
    for (node, summary) in spans.iter_mut().zip(summaries) {
        node.summary = line(&summary, MAX_CHARS);
    }
}

fn of(node: &Node, tools_by_call: &HashMap<&[u8], Vec<&str>>, folder: Option<&str>) -> String {
    match node.kind {
        Kind::Session if node.is_open => String::new(),
        Kind::Session => {
            let reason = node.text(names::SESSION_END_REASON).unwrap_or_default();
            format!("ended: {}", reason.replace('_', " "))
        }
        Kind::Turn => node.text(names::INPUT).unwrap_or_default().to_owned(),
        Kind::Subagent => node.text(names::INPUT).unwrap_or("subagent").to_owned(),
        Kind::Llm => of_call(node, tools_by_call.get(&*node.span.span_id).map_or(&[], Vec::as_slice)),
        Kind::Tool => {
            let detail = node.text(names::TOOL_DETAIL).unwrap_or_default();
            let detail =
                arguments::fields(detail).map_or_else(|| detail.to_owned(), |fields| values_of(&fields));
            folder.map_or_else(|| detail.clone(), |folder| detail.replace(folder, ""))
        }
        Kind::Approval => node.text(names::TOOL_NAME).unwrap_or("waiting for a person").to_owned(),
        Kind::Hook => node.text(names::HOOK_NAME).unwrap_or_default().to_owned(),
    }
}

/// For a tool of which no one argument is known to tell most.
fn values_of(fields: &arguments::Fields) -> String {
    fields.values().map(arguments::shown).collect::<Vec<_>>().join(" · ")
}

fn of_call(call: &Node, tools: &[&str]) -> String {
    if let Some(failure) = call.failure() {
        let status = call.count(names::HTTP_STATUS).map(|status| status.to_string());
        return format!("{} {}", status.unwrap_or_default(), error_message(failure));
    }
    if let Some(role) = call.text(names::ROLE).and_then(|role| role.strip_prefix("utility")) {
        return format!("helper{}", role.replacen('_', ": ", 1));
    }
    let output = call.text(names::OUTPUT).unwrap_or_default();
    if tools.is_empty() {
        return output.to_owned();
    }
    let asked: Vec<String> = tools.chunk_by(|a, b| a == b).map(counted).collect();
    format!("{} → {}", spoken(output, tools), asked.join(", "))
}

/// A provider's error is often JSON around a sentence.
pub(super) fn error_message(failure: &str) -> String {
    let json = serde_json::from_str::<serde_json::Value>(failure).unwrap_or_default();
    json["error"]["message"].as_str().unwrap_or(failure).to_owned()
}

/// A response up to the lines in which it calls one of these tools.
pub(super) fn spoken<'a>(output: &'a str, tools: &[&str]) -> &'a str {
    let lines = output.split_inclusive('\n').take_while(|line| !is_call_of(tools, line));
    output.get(..lines.map(str::len).sum()).unwrap_or_default().trim()
}

fn is_call_of(tools: &[&str], line: &str) -> bool {
    line.split_once('(').is_some_and(|(name, _)| tools.contains(&name))
}

fn counted(same: &[&str]) -> String {
    match same {
        [name, _, ..] => format!("{name} ×{}", same.len()),
        _ => same.concat(),
    }
}
