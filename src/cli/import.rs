use std::fs::File;
use std::io::{BufRead, BufReader, Cursor};
use std::num::NonZeroU64;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use super::delivery::Delivery;
use super::history;
use super::output::{complain, json, say};
use crate::config::Config;
use crate::import::{Item, Recording, example};
use crate::otlp::{Unwanted, batch};
use crate::pipeline::Rules;
use crate::text::format::plural;

const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor import --example
  gemini-otel-interceptor import --print ~/.gemini/telemetry.log
  cat collector/*.jsonl.gz | gemini-otel-interceptor import -";
const MAX_WARNINGS: u64 = 20;

/// Turn recorded telemetry into traces, at its original times
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Import {
    /// Gemini's telemetry.outfile or OTLP JSON Lines, gzipped or not; - is standard input
    #[arg(required_unless_present = "example")]
    files: Vec<PathBuf>,
    /// Import the built-in recorded session, as if it had just ended
    #[arg(long)]
    example: bool,
    /// Draw the trees in the terminal, and send and keep nothing
    #[arg(long)]
    print: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Import {
    pub async fn run(self, mut config: Config) -> Result<()> {
        if self.print {
            let settings = &mut config.settings;
            (settings.forward_base.0, settings.history_days, settings.history_max_mb) =
                (None, 1, NonZeroU64::MAX);
        }
        let (rules, progress) = (Rules::new(config)?, progress_bar());
        let mut sources = self.sources(&progress)?;
        let delivery = if self.print { Delivery::temporary(rules)? } else { Delivery::open(rules).await? };
        let forwards_native =
            delivery.before.settings.get("forward_native_traces").is_some_and(|on| *on == true);
        let (mut records, mut failure) = (0, None);
        while let Some((name, open)) = sources.pop().filter(|_| failure.is_none()) {
            match import(&name, open, Rules::unwanted_spans(forwards_native), &delivery, &progress).await {
                Ok(count) => records += count,
                Err(error) => failure = Some(error.context(name)),
            }
        }
        progress.finish_and_clear();
        let ended = delivery.end_import().await;
        failure.map_or(ended, Err)?;
        if let Some(folder) = delivery.temporary_folder().filter(|_| self.print) {
            return history::print_all(folder, self.json);
        }
        let outcome = delivery.finish().await?;
        if self.json {
            return json(&serde_json::json!({"records": records, "outcome": outcome}));
        }
        say(format_args!("Read {}. {outcome}", plural(records, "record")));
        Ok(())
    }

    /// The last first. A missing file is found before anything is sent.
    fn sources(&self, progress: &ProgressBar) -> Result<Vec<(String, Open)>> {
        let mut sources: Vec<(String, Open)> = Vec::new();
        for path in self.files.iter().rev().cloned() {
            let (name, reader) = (path.display().to_string(), progress.clone());
            if name == "-" {
                sources.push((
                    "standard input".to_owned(),
                    Box::new(move || Ok(Box::new(reader.wrap_read(std::io::stdin().lock())))),
                ));
            } else {
                progress.inc_length(path.metadata().with_context(|| format!("cannot read {name}"))?.len());
                sources.push((
                    name,
                    Box::new(move || Ok(Box::new(reader.wrap_read(BufReader::new(File::open(path)?))))),
                ));
            }
        }
        if self.example {
            sources.push((
                "the example".to_owned(),
                Box::new(|| Ok(Box::new(Cursor::new(example::just_now()?)))),
            ));
        }
        Ok(sources)
    }
}

type Open = Box<dyn FnOnce() -> Result<Box<dyn BufRead>>>;

/// Returns the number of records.
async fn import(
    name: &str,
    open: Open,
    unwanted: Unwanted,
    delivery: &Delivery,
    progress: &ProgressBar,
) -> Result<u64> {
    let (mut recording, mut records, mut skipped) = (Recording::open(open()?, unwanted)?, 0, 0);
    while let Some(item) = recording.next()? {
        match item {
            Item::Request(request) => {
                records += batch::count(&request.body);
                delivery.import(request).await?;
            }
            Item::Skipped(line, why) => {
                skipped += 1;
                if skipped <= MAX_WARNINGS {
                    progress.suspend(|| {
                        complain(format_args!("warning: {name}, line {line}: skipped a record: {why}"))
                    });
                }
            }
        }
    }
    if skipped > MAX_WARNINGS {
        progress.suspend(|| complain(format_args!("warning: {name}: skipped {skipped} records in all")));
    }
    ensure!(records > 0, "it holds no telemetry; give Gemini's telemetry.outfile, or OTLP JSON Lines");
    Ok(records)
}

/// It is drawn only on a terminal.
fn progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left");
    ProgressBar::new(0).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
