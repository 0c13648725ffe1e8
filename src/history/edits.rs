//! The change to a file that a tool's arguments describe. Agents name their tools differently, but give
//! an edit in the same few shapes.

use serde_json::Value;

use super::arguments::{self, Fields};
use super::{Kind, Node};
use crate::trace::names;

const PATH_FIELDS: [&str; 4] = ["file_path", "absolute_path", "notebook_path", "path"];
/// The fields that a diff shows.
pub const TEXT_FIELDS: [&str; 4] = ["old_string", "new_string", "content", "edits"];
const PATCH_START: &str = "*** Begin Patch";
const PATCH_FILES: [&str; 3] = ["*** Add File: ", "*** Update File: ", "*** Delete File: "];

pub struct Edit {
    pub path: String,
    /// Empty if the text was not kept.
    pub lines: Vec<Line>,
    /// Lines added and removed, if that is known.
    pub counts: Option<(u64, u64)>,
}

pub struct Line {
    pub change: Change,
    pub text: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Added,
    Removed,
    Kept,
}

impl Change {
    pub fn sign(self) -> char {
        match self {
            Self::Added => '+',
            Self::Removed => '-',
            Self::Kept => ' ',
        }
    }
}

/// What a tool was asked to change, whether or not it did.
pub fn of(tool: &Node) -> Vec<Edit> {
    if tool.kind != Kind::Tool {
        return Vec::new();
    }
    let text = tool.text(names::INPUT).unwrap_or_default();
    let fields = arguments::fields(text).unwrap_or_default();
    let mut texts = fields.values().filter_map(Value::as_str).chain([text]);
    let patch = texts.find(|text| text.trim_start().starts_with(PATCH_START));
    let mut edits = patch.map_or_else(|| Vec::from_iter(of_fields(tool, &fields)), of_patch);

    let is_whole = arguments::cut_note(text).is_none();
    let reported = tool.count(names::TOOL_LINES_ADDED).zip(tool.count(names::TOOL_LINES_REMOVED));
    for edit in &mut edits {
        let count = |change| edit.lines.iter().filter(|line| line.change == change).count() as u64;
        let counted =
            (is_whole && !edit.lines.is_empty()).then(|| (count(Change::Added), count(Change::Removed)));
        edit.counts = reported.or(counted);
    }
    edits
}

fn of_fields(tool: &Node, fields: &Fields) -> Option<Edit> {
    let name = tool.text(names::TOOL_NAME)?.to_lowercase();
    let path = PATH_FIELDS.iter().find_map(|field| fields.get(*field)?.as_str());
    let is_named_so = ["edit", "write", "replace"].iter().any(|verb| name.contains(verb));
    if !(is_named_so && path.is_some() || tool.count(names::TOOL_LINES_ADDED).is_some()) {
        return None;
    }
    let several =
        fields.get("edits").and_then(Value::as_array).into_iter().flatten().filter_map(Value::as_object);
    let lines = several.chain([fields]).filter_map(replacement).flatten().collect();
    Some(Edit { path: path.or(tool.text(names::TOOL_DETAIL))?.to_owned(), lines, counts: None })
}

fn replacement(fields: &Fields) -> Option<Vec<Line>> {
    let text = |name: &str| fields.get(name)?.as_str();
    let (old, new) = text("old_string").zip(text("new_string")).or(Some("").zip(text("content")))?;
    // A last line is the same with or without its line break.
    let [old, new] = [old, new].map(|text| text.lines().flat_map(|line| [line, "\n"]).collect::<String>());
    let patch = diffy::create_patch(&old, &new);
    let lines = patch.hunks().iter().flat_map(diffy::Hunk::lines).map(|line| match line {
        diffy::Line::Insert(text) => Line::new(Change::Added, text),
        diffy::Line::Delete(text) => Line::new(Change::Removed, text),
        diffy::Line::Context(text) => Line::new(Change::Kept, text),
    });
    Some(lines.collect())
}

fn of_patch(patch: &str) -> Vec<Edit> {
    let mut edits: Vec<Edit> = Vec::new();
    for line in patch.lines() {
        if let Some(path) = PATCH_FILES.iter().find_map(|heading| line.strip_prefix(heading)) {
            edits.push(Edit { path: path.to_owned(), lines: Vec::new(), counts: None });
        } else if let Some(edit) = edits.last_mut() {
            let changes = [Change::Added, Change::Removed, Change::Kept].into_iter();
            edit.lines.extend(
                changes.filter_map(|change| Some(Line::new(change, line.strip_prefix(change.sign())?))),
            );
        }
    }
    edits
}

impl Line {
    fn new(change: Change, text: &str) -> Self {
        Self { change, text: text.trim_end_matches('\n').to_owned() }
    }
}

impl Edit {
    pub fn shown_counts(&self) -> String {
        self.counts.map(|(added, removed)| format!("+{added} −{removed}")).unwrap_or_default()
    }
}
