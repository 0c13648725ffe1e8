//! `failures`: which tools and models fail, and how long they take.

use anyhow::Result;

use super::filter::FilterFlags;
use super::history;
use super::output::{json, say};
use super::table::{BAD, Cell, QUIET, number, styled, table, text};
use crate::config::Config;
use crate::config::paths::APP;
use crate::history::{Callee, CommonError, Selection};
use crate::text::format;

/// Show each tool's and model's failure rate, times and commonest errors
#[derive(clap::Args)]
#[command(after_help = "Example:\n  gemini-otel-interceptor failures --since 7d")]
pub struct Failures {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: FilterFlags,
}

impl Failures {
    pub async fn run(self, config: Config) -> Result<()> {
        let reader = history::open(&history::folder(&config).await?)?;
        let failures = Selection::of(&reader, self.filter.into_filter_of_days())?.failures()?;
        if self.json {
            return json(&failures);
        }
        for (heading, callees) in [("TOOL", &failures.tools), ("MODEL", &failures.models)] {
            let columns = [
                text(heading),
                number("CALLS"),
                number("FAILED"),
                number("RATE"),
                number("MEDIAN"),
                number("P95"),
            ];
            table(columns, callees.iter().map(row));
            say("");
        }
        let errors = failures.commonest_errors();
        if !errors.is_empty() {
            let columns = [number("TIMES"), text("IN"), text("ERROR"), text("SESSION"), text("SPAN")];
            table(columns, errors.into_iter().map(|(callee, error)| error_row(callee, error)));
            say(format_args!("See the latest of each with `{APP} show SESSION --span SPAN`."));
        }
        Ok(())
    }
}

fn row(callee: &Callee) -> [Cell; 6] {
    let style = if callee.errors > 0 { BAD } else { QUIET };
    let [median, p95] = callee.times();
    [
        format::line(&callee.name, 60).into(),
        callee.calls.to_string().into(),
        styled(callee.errors.to_string(), style),
        styled(format::percent(callee.failure_rate), style),
        median.into(),
        p95.into(),
    ]
}

fn error_row(callee: &Callee, error: &CommonError) -> [String; 5] {
    let latest = error.spans.first();
    [
        error.count.to_string(),
        format::line(&callee.name, 24),
        error.message.clone(),
        latest.map(|span| format::short_id(&span.session_id)).unwrap_or_default(),
        latest.map(|span| format::short_id(&span.span_id)).unwrap_or_default(),
    ]
}
