//! The words beside a span's name in a waterfall.

use std::collections::HashMap;

use super::{Kind, Node};
use crate::text::format::line;

const MAX_CHARS: usize = 160;

pub fn add(spans: &mut [Node], project: Option<&str>) {
    let mut tools_by_call: HashMap<&[u8], Vec<&str>> = HashMap::new();
    for tool in spans.iter().filter(|node| node.kind == Kind::Tool) {
        for link in &tool.span.links {
            tools_by_call.entry(&link.span_id).or_default().extend(tool.text("tool.name"));
        }
    }
    let folder = project.map(|project| format!("{project}/")).filter(|folder| folder.len() > 2);
    let summary = |node: &Node| {
        let text = |key| node.text(key).unwrap_or_default().to_owned();
        let whole = match node.kind {
            Kind::Session if node.is_open => String::new(),
            Kind::Session => format!("ended: {}", text("gemini.session_end_reason").replace('_', " ")),
            Kind::Turn => text("input.value"),
            Kind::Subagent => node.text("input.value").unwrap_or("subagent").to_owned(),
            Kind::Llm => of_call(node, tools_by_call.get(&*node.span.span_id).map_or(&[], Vec::as_slice)),
            Kind::Tool => {
                folder.iter().fold(text("tool.detail"), |detail, folder| detail.replace(folder, ""))
            }
            Kind::Hook => text("gemini.hook.name"),
        };
        line(&whole, MAX_CHARS)
    };
    let summaries: Vec<String> = spans.iter().map(summary).collect();
    spans.iter_mut().zip(summaries).for_each(|(node, summary)| node.summary = summary);
}

fn of_call(call: &Node, tools: &[&str]) -> String {
    if let Some(failure) = call.failure() {
        let json = serde_json::from_str::<serde_json::Value>(failure).unwrap_or_default();
        let status = call.count("http.response.status_code").map(|status| status.to_string());
        return format!(
            "{} {}",
            status.unwrap_or_default(),
            json["error"]["message"].as_str().unwrap_or(failure)
        );
    }
    if let Some(role) = call.text("gemini.role").and_then(|role| role.strip_prefix("utility")) {
        return format!("helper{}", role.replacen('_', ": ", 1));
    }
    let output = call.text("output.value").unwrap_or_default();
    if tools.is_empty() {
        return output.to_owned();
    }
    let is_call = |line: &str| line.split_once('(').is_some_and(|(name, _)| tools.contains(&name));
    let spoken: Vec<&str> = output.lines().take_while(|line| !is_call(line)).collect();
    let counted = |same: &[&str]| match same {
        [name, _, ..] => format!("{name} ×{}", same.len()),
        _ => same.concat(),
    };
    format!(
        "{} → {}",
        spoken.join(" "),
        tools.chunk_by(|a, b| a == b).map(counted).collect::<Vec<_>>().join(", ")
    )
}
