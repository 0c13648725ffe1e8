//! A tool's name and arguments, as far as the text policy lets a span show them.

use serde_json::Value;

use super::messages::parse_tree;
use crate::privacy::{Content, TextPolicy, label};
use crate::text::cut;
use crate::trace::{Tool, derive};

/// The arguments that say most about a tool call, the best first.
const DETAIL_ARGUMENTS: &[&str] = &[
    "command",
    "path",
    "dir_path",
    "file_path",
    "absolute_path",
    "url",
    "query",
    "pattern",
    "agent_name",
    "prompt",
];
const DETAIL_CHARS: usize = 80;

/// A tool and its arguments, as a model asked for it or as it ran.
pub struct ToolRequest {
    pub tool: Tool,
    pub arguments: Option<String>,
    pub arguments_hash: u64,
}

impl ToolRequest {
    pub fn new(name: &str, arguments: Option<&str>, policy: &TextPolicy) -> Self {
        let tree = arguments.and_then(parse_tree);
        let compact = tree.as_ref().map(Value::to_string);
        let arguments = compact.as_deref().or(arguments).unwrap_or_default();
        let detail = tree.as_ref().and_then(detail_argument).unwrap_or(arguments);
        let tool = Tool {
            name: label(name),
            detail: policy.preview(detail).map(|detail| cut(&detail, DETAIL_CHARS)),
            has_whole_arguments: policy.content == Content::Full,
            ..Tool::default()
        };
        Self {
            tool,
            arguments: tree.as_ref().and_then(|tree| policy.json(tree)).or_else(|| policy.body(arguments)),
            arguments_hash: derive(0, arguments),
        }
    }
}

fn detail_argument(arguments: &Value) -> Option<&str> {
    DETAIL_ARGUMENTS.iter().find_map(|key| arguments.get(key)?.as_str())
}
