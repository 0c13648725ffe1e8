//! Prompts, answers, arguments and edits as text.

use anstyle::Style;

use crate::cli::output::say;
use crate::cli::table::{BAD, GOOD, QUIET, STRONG, paint};
use crate::history::edits::{Change, Edit};
use crate::history::transcript::{Entry, Transcript};
use crate::history::{Node, Section, Tree};
use crate::text::format;

pub fn print(tree: &Tree, sections: &[Section<'_>]) {
    for &section in sections {
        let Some(turn) = section.turn else { continue };
        let steps: Vec<&Node> = section.steps.iter().collect();
        let transcript = Transcript::of(section, &steps, tree.session.project.as_deref());
        say(format_args!("\n{}", paint(&turn.title(), STRONG)));
        print_lines("> ", transcript.prompt.unwrap_or("(no text was kept)"), STRONG);
        for entry in &transcript.entries {
            match entry {
                Entry::Speech(text) => print_lines("  ", text, Style::new()),
                Entry::Edit(_, edit) => print_edit(edit),
            }
        }
        for (_, file) in &transcript.files {
            print_lines("  Changed ", &format!("{} {}", file.path, file.shown_counts()), QUIET);
        }
        print_lines("  ", transcript.cut_note.unwrap_or_default(), QUIET);
    }
}

pub fn print_span(node: &Node) {
    print_lines("", &format!("{} {}", node.title(), node.mark().unwrap_or_default()), STRONG);
    for (name, value) in node.facts() {
        print_lines(&format!("{name}: "), &value, Style::new());
    }
    print_lines("", node.failure().unwrap_or_default(), BAD);
    let contents = node.contents();
    contents.edits.iter().for_each(print_edit);
    for (name, text) in &contents.texts {
        print_lines("", name, STRONG);
        print_lines("  ", text, Style::new());
    }
    print_lines("", contents.cut_note.unwrap_or_default(), QUIET);
}

fn print_edit(edit: &Edit) {
    print_lines("  ── ", &edit.path, QUIET);
    for line in &edit.lines {
        let style = match line.change {
            Change::Added => GOOD,
            Change::Removed => BAD,
            Change::Kept => QUIET,
        };
        print_lines("  ", &format!("{}{}", line.change.sign(), line.text), style);
    }
}

fn print_lines(indent: &str, text: &str, style: Style) {
    for line in text.lines() {
        say(paint(&format!("{indent}{}", format::without_controls(line.trim_end())), style));
    }
}
