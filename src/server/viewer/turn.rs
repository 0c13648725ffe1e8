//! One turn on a session's page: its row, and when it is open, its waterfall beside its transcript.

use std::time::Duration;

use askama::Template;

use super::timeline::Axis;
use super::view::View;
use super::window::Window;
use crate::history::time_spent::TimeSpent;
use crate::history::transcript::{Entry, Transcript};
use crate::history::{Node, Section};
use crate::text::format;

const MAX_INDENT: usize = 5;
/// A span's panel has the rest of a longer text or diff.
const SPEECH_CHARS: usize = 2000;
const DIFF_LINES: usize = 24;

#[derive(Template)]
#[template(path = "turn.html")]
pub struct Turn<'a> {
    view: &'a View<'a>,
    section: Section<'a>,
    /// `None` if some of its steps were not read.
    spent: Option<TimeSpent>,
    /// The time that a full bar in its row stands for.
    scale: Duration,
    body: Option<Body<'a>>,
}

impl askama::filters::HtmlSafe for Turn<'_> {}

struct Body<'a> {
    window: Window,
    axis: Axis,
    rows: Vec<Row<'a>>,
    transcript: Transcript<'a>,
}

struct Row<'a> {
    node: &'a Node,
    indent: usize,
    left: f64,
    width: f64,
}

/// A part of the bar in a turn's row, in percent.
struct Slice {
    class: &'static str,
    left: f64,
    width: f64,
}

impl<'a> Turn<'a> {
    pub fn collapsed(view: &'a View<'a>, section: Section<'a>, longest_turn: Duration) -> Self {
        let is_complete = view.tree.is_whole || !section.lacks_steps();
        let spent = is_complete.then(|| TimeSpent::of(section.steps));
        Self { view, section, spent, scale: longest_turn.max(section.first.length()), body: None }
    }

    /// It shows its steps from `from` on, or else those around the selected one, or a running turn's last.
    pub fn opened(self, from: Option<usize>) -> Self {
        let Self { view, section, .. } = self;
        let steps: Vec<&Node> = section.steps.iter().filter(|step| view.shows(step)).collect();
        let selected = steps.iter().position(|step| view.is_selected(step));
        let window = match (selected, from) {
            (Some(place), _) => Window::around(place, steps.len()),
            (None, Some(start)) => Window::starting_at(start, steps.len()),
            (None, None) if section.first.is_open || view.options.update.is_some() => {
                Window::last(steps.len())
            }
            (None, None) => Window::starting_at(0, steps.len()),
        };
        let shown = window.of(&steps);
        let whole_turn = section.turn.filter(|_| shown.len() == section.steps.len() && self.spent.is_some());
        let axis = Axis::of(&[whole_turn.as_slice(), shown].concat(), section.steps);
        let top_depth = section.steps.first().map_or(0, |step| step.depth);
        let rows = shown.iter().map(|node| Row::new(node, top_depth, &axis)).collect();
        let transcript = Transcript::of(section, shown, view.tree.session.project.as_deref());
        Self { body: Some(Body { window, axis, rows, transcript }), ..self }
    }

    /// Whether an update may replace it: it shows its end, or nothing.
    fn is_followed(&self) -> bool {
        self.body.as_ref().is_none_or(|body| body.window.reaches_end())
    }

    fn slices(&self) -> Vec<Slice> {
        let mut left = 0.0;
        let parts = self.spent.into_iter().flat_map(TimeSpent::parts);
        let slices = parts.map(|(name, time)| {
            let width = 100.0 * time.as_secs_f64() / self.scale.as_secs_f64().max(0.001);
            left += width;
            Slice { class: name, left: left - width, width }
        });
        slices.collect()
    }

    fn parts(&self) -> impl Iterator<Item = (&'static str, String)> {
        self.spent.into_iter().flat_map(TimeSpent::parts).map(|(name, time)| (name, format::duration(time)))
    }

    fn zoom_url(&self, from: Option<usize>) -> String {
        self.view.url(Some(&self.section.first.id()), from)
    }
}

impl<'a> Row<'a> {
    fn new(node: &'a Node, top_depth: usize, axis: &Axis) -> Self {
        let left = axis.position(node.start()).min(99.6);
        let width = (axis.position(node.end()) - left).max(0.4);
        Self { node, indent: node.depth.saturating_sub(top_depth).min(MAX_INDENT), left, width }
    }
}
