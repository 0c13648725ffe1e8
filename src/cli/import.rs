//! `import`: turns recorded telemetry into traces.

use std::fs::File;
use std::io::{BufRead, BufReader, Cursor};
use std::num::NonZeroU64;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use super::delivery::Delivery;
use super::output::{complain, json, say};
use super::show;
use crate::agents;
use crate::config::Config;
use crate::import::{Item, Recording, example};
use crate::otlp::batch;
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
    /// Draw the trees in the terminal, without sending or storing anything
    #[arg(long)]
    print: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

enum Input {
    File(PathBuf),
    Stdin,
    Example,
}

impl Import {
    pub async fn run(self, mut config: Config) -> Result<()> {
        if self.print {
            // The trees are read back from a temporary store, which must keep them all.
            config.settings.forward_base.0 = None;
            config.settings.history_days = 1;
            config.settings.history_max_mb = NonZeroU64::MAX;
            // Nothing is sent, so there is no reason to leave an agent out.
            config.settings.agents = agents::names().into_iter().map(str::to_owned).collect();
        }
        let rules = Rules::new(config)?;
        let inputs = self.inputs();
        let progress = progress_bar(total_size(&inputs)?);
        let delivery = if self.print { Delivery::temporary(rules)? } else { Delivery::open(rules).await? };

        let imported = import_all(&inputs, &delivery, &progress).await;
        progress.finish_and_clear();
        // Even after a failure, no session is left open.
        let ended = delivery.end_import().await;
        let records = imported?;
        ended?;

        if self.print
            && let Some(folder) = delivery.temporary_folder()
        {
            return show::print_all(folder, self.json);
        }
        let outcome = delivery.finish().await?;
        if self.json {
            return json(&serde_json::json!({"records": records, "outcome": outcome}));
        }
        say(format_args!("Read {}. {outcome}", plural(records, "record")));
        Ok(())
    }

    fn inputs(&self) -> Vec<Input> {
        let mut inputs = Vec::new();
        if self.example {
            inputs.push(Input::Example);
        }
        for path in &self.files {
            inputs.push(if path.as_os_str() == "-" { Input::Stdin } else { Input::File(path.clone()) });
        }
        inputs
    }
}

impl Input {
    fn name(&self) -> String {
        match self {
            Self::File(path) => path.display().to_string(),
            Self::Stdin => "standard input".to_owned(),
            Self::Example => "the example".to_owned(),
        }
    }

    fn open(&self, progress: &ProgressBar) -> Result<Box<dyn BufRead>> {
        Ok(match self {
            Self::File(path) => Box::new(progress.wrap_read(BufReader::new(File::open(path)?))),
            Self::Stdin => Box::new(progress.wrap_read(std::io::stdin().lock())),
            Self::Example => Box::new(Cursor::new(example::just_now()?)),
        })
    }
}

/// Also finds a missing file before anything is sent.
fn total_size(inputs: &[Input]) -> Result<u64> {
    let mut bytes: u64 = 0;
    for input in inputs {
        if let Input::File(path) = input {
            let metadata = path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
            bytes = bytes.saturating_add(metadata.len());
        }
    }
    Ok(bytes)
}

/// Returns the number of records.
async fn import_all(inputs: &[Input], delivery: &Delivery, progress: &ProgressBar) -> Result<u64> {
    let mut records = 0;
    for input in inputs {
        records += import_one(input, delivery, progress).await.with_context(|| input.name())?;
    }
    Ok(records)
}

async fn import_one(input: &Input, delivery: &Delivery, progress: &ProgressBar) -> Result<u64> {
    let name = input.name();
    let mut recording = Recording::open(input.open(progress)?)?;
    let mut records = 0;
    let mut skipped = 0;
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
fn progress_bar(total_bytes: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left");
    ProgressBar::new(total_bytes).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
