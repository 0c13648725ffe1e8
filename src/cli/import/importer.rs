//! Reads the inputs, and hands what they hold to the delivery.

use std::mem;

use anyhow::{Context, Result, anyhow, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use super::inputs::{Chat, Input, Inputs};
use crate::agents::ChatReader;
use crate::cli::delivery::Delivery;
use crate::cli::output::complain;
use crate::import::{Item, Recording, chats, exported};
use crate::otlp::{Signal, batch};
use crate::pipeline::Rules;

const MAX_WARNINGS: u64 = 20;
/// Finished spans are joined up to this size, which spares transactions and recounts.
const RESTORED_BYTES: usize = 2 << 20;

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub records: u64,
    pub chats: u64,
}

pub struct Importer<'a> {
    rules: &'a Rules,
    delivery: &'a Delivery,
    forward_chats: bool,
    progress: ProgressBar,
    /// Finished spans that have not been handed over yet.
    finished: Vec<u8>,
    counts: Counts,
}

impl<'a> Importer<'a> {
    /// Its progress is drawn only on a terminal.
    pub fn new(rules: &'a Rules, delivery: &'a Delivery, forward_chats: bool, total_bytes: u64) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
        let progress = ProgressBar::new(total_bytes).with_style(style);
        Self { rules, delivery, forward_chats, progress, finished: Vec::new(), counts: Counts::default() }
    }

    pub async fn run(mut self, inputs: Inputs) -> Result<Counts> {
        let imported = self.import_all(inputs).await;
        // What came before a failure is kept.
        let restored = self.restore().await;
        self.progress.finish_and_clear();
        imported.and(restored).map(|()| self.counts)
    }

    /// Telemetry comes first, so that no chat is forwarded which it then replaces.
    async fn import_all(&mut self, inputs: Inputs) -> Result<()> {
        let imported = self.import_telemetry(inputs.telemetry).await;
        // Even after a failure, no session is left open.
        let ended = self.delivery.end_import().await;
        imported.and(ended)?;
        for chat in inputs.chats {
            self.import_chat(chat).await?;
        }
        Ok(())
    }

    async fn import_telemetry(&mut self, inputs: Vec<Input>) -> Result<()> {
        for input in inputs {
            let name = input.name();
            self.import_recording(input).await.context(name)?;
        }
        Ok(())
    }

    async fn import_recording(&mut self, input: Input) -> Result<()> {
        let mut skipped = self.skipped_in(&input);
        let mut recording = Recording::open(self.progress.wrap_read(input.open()?))?;
        let records_before = self.counts.records;
        while let Some(item) = recording.next()? {
            match item {
                Item::Request(mut request) => {
                    self.counts.records += batch::count(&request.body);
                    if request.signal == Signal::Traces {
                        exported::take_from(&mut request.body, &mut self.finished);
                        self.restore_if_full().await?;
                    }
                    if !request.body.is_empty() {
                        self.delivery.import(request).await?;
                    }
                }
                Item::Skipped(line, why) => skipped.add(line, &why),
            }
        }
        skipped.sum_up();
        ensure!(
            self.counts.records > records_before,
            "it holds no telemetry; give a saved chat, Gemini's telemetry.outfile, or OTLP JSON Lines"
        );
        Ok(())
    }

    async fn import_chat(&mut self, chat: Chat) -> Result<()> {
        let name = chat.inputs.first().map(Input::name).unwrap_or_default();
        let is_found = chat.is_found;
        let sessions = match self.read_chat(chat).context(name) {
            Ok(sessions) => sessions,
            Err(error) if is_found => {
                self.progress.suspend(|| complain(format_args!("warning: {error:#}")));
                return Ok(());
            }
            Err(error) => return Err(error),
        };
        self.counts.chats += sessions.len() as u64;
        for request in sessions.into_iter().flatten() {
            self.restore_if_full().await?;
            self.finished.extend(request);
        }
        Ok(())
    }

    /// The requests of each of its sessions.
    fn read_chat(&self, chat: Chat) -> Result<Vec<Vec<Vec<u8>>>> {
        let mut reader = chat.agent.saved_chats().context("its agent saves no chats")?.reader();
        let path = chat.inputs.first().and_then(Input::path);
        let mut records = 0;
        for input in chat.inputs {
            records += self.read_chat_file(input, &mut *reader)?;
        }
        for file in path.map(|path| reader.look_around(&path, &self.rules.policy)).unwrap_or_default() {
            self.read_chat_file(Input::File(file), &mut *reader)?;
        }
        let sessions = self.rules.chat_requests(chat.agent, reader).map_err(|problem| anyhow!(problem))?;
        ensure!(records > 0 || !sessions.is_empty(), "no part of this chat can be read");
        Ok(sessions)
    }

    fn read_chat_file(&self, input: Input, reader: &mut dyn ChatReader) -> Result<u64> {
        let mut skipped = self.skipped_in(&input);
        let file = self.progress.wrap_read(input.open()?);
        let records = chats::read(file, reader, &self.rules.policy, |line, why| skipped.add(line, why))?;
        skipped.sum_up();
        Ok(records)
    }

    async fn restore_if_full(&mut self) -> Result<()> {
        if self.finished.len() >= RESTORED_BYTES { self.restore().await } else { Ok(()) }
    }

    async fn restore(&mut self) -> Result<()> {
        if self.finished.is_empty() {
            return Ok(());
        }
        self.delivery.restore(mem::take(&mut self.finished), self.forward_chats).await
    }

    fn skipped_in(&self, input: &Input) -> Skipped {
        Skipped { name: input.name(), progress: self.progress.clone(), count: 0 }
    }
}

/// The records of one input that cannot be read.
struct Skipped {
    name: String,
    progress: ProgressBar,
    count: u64,
}

impl Skipped {
    fn add(&mut self, line: u64, why: &str) {
        self.count += 1;
        if self.count <= MAX_WARNINGS {
            let name = &self.name;
            self.progress
                .suspend(|| complain(format_args!("warning: {name}, line {line}: skipped a record: {why}")));
        }
    }

    fn sum_up(self) {
        let Self { name, progress, count } = self;
        if count > MAX_WARNINGS {
            progress.suspend(|| complain(format_args!("warning: {name}: skipped {count} records in all")));
        }
    }
}
