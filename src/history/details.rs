//! All that is told of one span when it is selected.

use super::edits::{self, Edit};
use super::{Kind, Node, arguments};
use crate::text::format;
use crate::trace::names;

pub struct Contents {
    pub edits: Vec<Edit>,
    /// Each under its name. A tool has one for each argument that its edits do not show.
    pub texts: Vec<(String, String)>,
    pub cut_note: Option<&'static str>,
}

impl Node {
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        let started = self.start().local().strftime("%T").to_string();
        let took = if self.has_inferred_times() { "Took, inferred" } else { "Took" };
        let mut facts = vec![("Started", started), (took, self.duration())];
        facts.extend(self.wait().map(|wait| ("Waited", format::duration(wait))));
        facts.extend(self.exit_code().map(|code| ("Exit code", code.to_string())));
        for (name, count) in token_counts(self) {
            facts.extend(count.filter(|count| *count > 0).map(|count| (name, format::grouped(count))));
        }
        facts.extend(self.cost().map(|cost| ("Est. at list price", cost)));
        if let Some(miss) = self.cache_miss {
            facts.push(("Est. cost of the cache miss", format::dollars(miss.cost)));
        }
        if let Some(share) = self.share {
            facts.push(("Est. tokens added", format::grouped(share.tokens)));
            facts.push((
                "Est. cost since",
                format!("{} in {}", share.shown_cost(), format::plural(share.calls, "call")),
            ));
        }
        facts
            .extend(self.text(names::TOOL_DECISION).map(|decision| ("Decision", decision.replace('_', " "))));
        let lines = self.count(names::TOOL_LINES_ADDED).zip(self.count(names::TOOL_LINES_REMOVED));
        facts.extend(lines.map(|(added, removed)| ("Lines", format!("+{added} −{removed}"))));
        facts
    }

    pub fn contents(&self) -> Contents {
        let [input_name, output_name] = match self.kind {
            Kind::Session => ["First prompt", "Last answer"],
            Kind::Turn => ["Prompt", "Answer"],
            Kind::Subagent => ["Task", "Last response"],
            Kind::Tool => ["Arguments", "Result"],
            _ => ["Last message in", "Response"],
        };
        let [input, output] = [names::INPUT, names::OUTPUT].map(|name| self.text(name));
        let mut edits = edits::of(self);
        edits.retain(|edit| !edit.lines.is_empty());

        let mut texts = Vec::new();
        match input.filter(|_| self.kind == Kind::Tool).and_then(arguments::fields) {
            Some(fields) => {
                let others = fields
                    .iter()
                    .filter(|(name, _)| edits.is_empty() || !edits::TEXT_FIELDS.contains(&name.as_str()));
                texts.extend(others.map(|(name, value)| (name.clone(), arguments::shown(value))));
            }
            None => texts.extend(input.map(|text| (input_name.to_owned(), text.to_owned()))),
        }
        texts.extend(output.map(|text| (output_name.to_owned(), text.to_owned())));
        Contents { edits, texts, cut_note: input.into_iter().chain(output).find_map(arguments::cut_note) }
    }
}

/// Those of a model call, or else the totals, which older spans have only under the agent's own names.
/// The output is shown without the thoughts.
fn token_counts(node: &Node) -> [(&'static str, Option<u64>); 4] {
    let input = node.count(names::INPUT_TOKENS).or(node.count(names::TOTAL_INPUT_TOKENS));
    let cached = node.count(names::CACHE_READ_TOKENS).or(node.count(names::TOTAL_CACHE_READ_TOKENS));
    let thoughts = node.count(names::REASONING_TOKENS).or(node.count(names::TOTAL_REASONING_TOKENS));
    let thoughts = thoughts.or(node.count(names::TOTAL_THOUGHTS_COUNT));
    let output = node.count(names::OUTPUT_TOKENS).or(node.count(names::TOTAL_OUTPUT_TOKENS));
    let output = output.map(|output| output.saturating_sub(thoughts.unwrap_or(0)));
    [
        ("Input", input.or(node.count(names::TOTAL_INPUT_COUNT))),
        ("of it cached", cached.or(node.count(names::TOTAL_CACHED_COUNT))),
        ("Output", output.or(node.count(names::TOTAL_OUTPUT_COUNT))),
        ("Thoughts", thoughts),
    ]
}
