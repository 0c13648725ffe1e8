//! What did it say and change in a turn?

use super::edits::{self, Edit};
use super::{Kind, Node, Section, arguments, summary};
use crate::trace::names;

pub struct Transcript<'a> {
    pub prompt: Option<&'a str>,
    pub entries: Vec<Entry<'a>>,
    /// With the counts of all edits to each, and no lines.
    pub files: Vec<(&'a Node, Edit)>,
    /// Some text of it is shortened.
    pub cut_note: Option<&'static str>,
}

pub enum Entry<'a> {
    Speech(&'a str),
    Edit(&'a Node, Edit),
}

impl<'a> Transcript<'a> {
    /// `steps` are those of the section that are to be told. The files are those of all of it.
    pub fn of(section: Section<'a>, steps: &[&'a Node], project: Option<&str>) -> Self {
        let prompt = section.turn.and_then(|turn| turn.text(names::INPUT));
        let tools: Vec<&str> = section.steps.iter().filter_map(|node| node.text(names::TOOL_NAME)).collect();
        let mut entries = Vec::new();
        let mut cut_note = prompt.and_then(arguments::cut_note);
        for &step in steps {
            let told = entries.len();
            let source = if step.is_main_call() {
                let speech = summary::spoken(step.text(names::OUTPUT).unwrap_or_default(), &tools);
                entries.extend((!speech.is_empty()).then_some(Entry::Speech(speech)));
                Some(speech)
            } else {
                entries.extend(changes(step, project).map(|edit| Entry::Edit(step, edit)));
                step.text(names::INPUT)
            };
            cut_note = cut_note.or(source.filter(|_| entries.len() > told).and_then(arguments::cut_note));
        }
        // Some agents log the answer for the turn, and no text for a call.
        let reaches_end = steps.last().map(|step| step.id()) == section.steps.last().map(Node::id);
        let answer = section.turn.and_then(|turn| turn.text(names::OUTPUT)).unwrap_or_default();
        let answer = summary::spoken(answer, &tools);
        let has_speech = entries.iter().any(|entry| matches!(entry, Entry::Speech(_)));
        if reaches_end && !has_speech && !answer.is_empty() {
            entries.push(Entry::Speech(answer));
            cut_note = cut_note.or(arguments::cut_note(answer));
        }
        Self { prompt, entries, files: changed_files(section, project), cut_note }
    }

    pub fn is_empty(&self) -> bool {
        self.prompt.is_none() && self.entries.is_empty() && self.files.is_empty()
    }
}

/// The edits of a tool that succeeded, with paths from the project's folder.
fn changes(step: &Node, project: Option<&str>) -> impl Iterator<Item = Edit> {
    let has_succeeded = step.kind == Kind::Tool && step.mark().is_none();
    let edits = if has_succeeded { edits::of(step) } else { Vec::new() };
    edits.into_iter().map(move |edit| {
        let inside = project.and_then(|folder| edit.path.strip_prefix(folder)?.strip_prefix('/'));
        Edit { path: inside.unwrap_or(&edit.path).to_owned(), ..edit }
    })
}

/// Each with the first tool that changed it.
fn changed_files<'a>(section: Section<'a>, project: Option<&str>) -> Vec<(&'a Node, Edit)> {
    let mut files: Vec<(&Node, Edit)> = Vec::new();
    for step in section.steps {
        for edit in changes(step, project) {
            match files.iter_mut().find(|(_, file)| file.path == edit.path) {
                Some((_, file)) => {
                    let both = file.counts.zip(edit.counts);
                    file.counts = both.map(|(a, b)| (a.0.saturating_add(b.0), a.1.saturating_add(b.1)));
                }
                None => files.push((step, Edit { lines: Vec::new(), ..edit })),
            }
        }
    }
    files
}
