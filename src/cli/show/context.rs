//! The costliest tool results, and the calls that missed the cache.

use crate::cli::output::say;
use crate::cli::table::{number, table, text};
use crate::history::context::{CacheMiss, ESTIMATE_NOTE, LISTED, Share};
use crate::history::{Node, Tree};
use crate::text::format;

pub fn print(tree: &Tree) {
    say("");
    let results = tree.costliest_results();
    if results.is_empty() {
        say("No tool result has been read by a later call.");
    } else {
        let columns = [
            text("SPAN"),
            number("TURN"),
            text("RESULT OF"),
            number("TOKENS"),
            number("CALLS").optional(),
            number("COST SINCE"),
        ];
        table(columns, results.into_iter().take(LISTED).map(result_row));
    }
    let misses = tree.cache_misses();
    if !misses.is_empty() {
        say("");
        let columns =
            [text("SPAN"), number("TURN"), text("CACHE MISSED BY"), number("TOKENS"), number("EXTRA COST")];
        table(columns, misses.into_iter().take(LISTED).map(miss_row));
    }
    say(format_args!("\n{ESTIMATE_NOTE}"));
}

fn result_row((tool, share): (&Node, Share)) -> [String; 6] {
    [
        format::short_id(&tool.id()),
        tool.turn_number().to_string(),
        format::line(&format!("{} {}", tool.title(), tool.summary), 70),
        format::count(share.tokens),
        share.calls.to_string(),
        share.shown_cost(),
    ]
}

fn miss_row((call, miss): (&Node, CacheMiss)) -> [String; 5] {
    [
        format::short_id(&call.id()),
        call.turn_number().to_string(),
        format::line(&call.title(), 40),
        format::count(miss.tokens),
        format::dollars(miss.cost),
    ]
}
