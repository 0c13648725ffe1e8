//! Tells an agent's saved chat from telemetry, and hands its records to the agent's reader.

use std::io::{self, BufRead, Cursor, Read};

use super::records::Records;
use crate::agents::{self, Agent, ChatReader};
use crate::privacy::TextPolicy;

const BEGINNING_BYTES: u64 = 4096;

type WholeFile = Box<dyn BufRead>;

/// The agent that saved this chat, if it is one, and the whole file.
pub fn recognise(mut file: impl BufRead + 'static) -> io::Result<(Option<&'static dyn Agent>, WholeFile)> {
    let mut head = Vec::new();
    file.by_ref().take(BEGINNING_BYTES).read_to_end(&mut head)?;
    let mut beginning = Vec::new();
    let text = Records::open(Cursor::new(head.clone()))?.into_text();
    // A gzip stream ends too soon here, after it has given what it can.
    text.take(BEGINNING_BYTES).read_to_end(&mut beginning).ok();
    let beginning = String::from_utf8_lossy(&beginning);
    let is_its_chat = |agent: &&dyn Agent| agent.saved_chats().is_some_and(|chats| chats.is_chat(&beginning));
    Ok((agents::ALL.iter().copied().find(is_its_chat), Box::new(Cursor::new(head).chain(file))))
}

/// Returns the number of records read. `skip` is given the line of each other one, and what is wrong with it.
pub fn read(
    file: impl BufRead + 'static,
    reader: &mut dyn ChatReader,
    policy: &TextPolicy,
    mut skip: impl FnMut(u64, &str),
) -> io::Result<u64> {
    let mut records = Records::open(file)?;
    let mut count = 0;
    while let Some((line, record)) = records.next()? {
        match record.and_then(|record| reader.read(&record, policy)) {
            Ok(()) => count += 1,
            Err(problem) => skip(line, &problem),
        }
    }
    Ok(count)
}
