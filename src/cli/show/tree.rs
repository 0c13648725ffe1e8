//! The spans as a tree, with where each turn's time went.

use std::collections::HashMap;

use crate::cli::output::say;
use crate::cli::table::{BAD, Cell, NOTABLE, QUIET, STRONG, number, styled, table, text};
use crate::history::time_spent::TimeSpent;
use crate::history::{Kind, Node, Tree};
use crate::text::format;

pub fn draw<'a>(tree: &Tree, nodes: impl IntoIterator<Item = &'a Node>) {
    let sections = tree.sections().into_iter();
    let spent: HashMap<String, TimeSpent> =
        sections.filter_map(|section| Some((section.turn?.id(), TimeSpent::of(section.steps)))).collect();
    let mut rows = Vec::new();
    let mut ancestors: Vec<&Node> = Vec::new();
    for node in nodes {
        ancestors.retain(|ancestor| ancestor.depth < node.depth);
        rows.push(row(node, &branches(node, &ancestors)));
        ancestors.push(node);
        if let Some(spent) =
            spent.get(&node.id()).map(|spent| spent.describe()).filter(|spent| !spent.is_empty())
        {
            let line = format!("{}│  {spent}", trunks(&ancestors));
            rows.push(
                [line, String::new(), String::new(), String::new(), String::new()]
                    .map(|cell| styled(cell, QUIET)),
            );
        }
    }
    table([text(""), number(""), number("").optional(), number(""), text("")], rows);
    say("");
}

/// The lines of the ancestors that go on below. The root has none.
fn trunks(ancestors: &[&Node]) -> String {
    ancestors.iter().skip(1).map(|ancestor| if ancestor.is_last_child { "   " } else { "│  " }).collect()
}

fn branches(node: &Node, ancestors: &[&Node]) -> String {
    match (ancestors.is_empty(), node.is_last_child) {
        (true, _) => String::new(),
        (false, true) => trunks(ancestors) + "└─ ",
        (false, false) => trunks(ancestors) + "├─ ",
    }
}

fn row(node: &Node, branches: &str) -> [Cell; 5] {
    let title = format::line(&node.title(), 40);
    let summary = if node.kind == Kind::Session { String::new() } else { format::line(&node.summary, 44) };
    let label = format!("{branches}{title}  {summary}");
    let remarks: Vec<String> = node.mark().map(str::to_owned).into_iter().chain(node.notes()).collect();
    [
        if node.kind == Kind::Turn { styled(label, STRONG) } else { label.into() },
        node.duration().into(),
        node.tokens().map(format::count).unwrap_or_default().into(),
        node.cost().unwrap_or_default().into(),
        styled(format::line(&remarks.join(", "), 50), if node.failure().is_some() { BAD } else { NOTABLE }),
    ]
}
