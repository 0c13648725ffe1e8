//! Finds the saved chats and the telemetry under a folder.
//!
//! A file is opened only if it is named like one of them, so credentials and settings never are.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};

use super::{Item, Recording, chats};
use crate::agents::{self, Agent};
use crate::otlp::MAX_REQUEST_BYTES;

const MAX_DEPTH: usize = 6;
const MAX_ENTRIES: usize = 500_000;
const SKIPPED_FOLDERS: [&str; 3] = [".git", "node_modules", "extensions"];
const TELEMETRY_EXTENSIONS: [&str; 3] = [".jsonl", ".ndjson", ".log"];
/// A `.json` file is taken for telemetry only with one of these in its name.
const TELEMETRY_WORDS: [&str; 6] = ["telemetry", "otel", "otlp", "traces", "logs", "metrics"];
/// A rotated file can begin with a few broken records.
const MAX_BROKEN_RECORDS: usize = 8;

#[derive(Default)]
pub struct Found {
    pub telemetry: Vec<PathBuf>,
    pub chats: Vec<ChatFiles>,
}

/// The files of one session, the oldest first.
pub struct ChatFiles {
    pub agent: &'static dyn Agent,
    pub files: Vec<PathBuf>,
}

pub fn search(folder: &Path) -> io::Result<Found> {
    let mut found = Found::default();
    let mut chats: BTreeMap<PathBuf, ChatFiles> = BTreeMap::new();
    for file in files_under(folder)? {
        let key = agents::ALL.iter().find_map(|agent| agent.saved_chats()?.key_of(&file));
        if let Some(key) = key
            && let Some(agent) = agent_of_chat(&file)
        {
            chats.entry(key).or_insert(ChatFiles { agent, files: Vec::new() }).files.push(file);
        } else if is_named_like_telemetry(&file) && holds_telemetry(&file).unwrap_or(false) {
            found.telemetry.push(file);
        }
    }
    found.chats = chats.into_values().collect();
    Ok(found)
}

/// The number of sessions that have a file named like this agent's chats. No file is opened.
pub fn count_chats(folder: &Path, agent: &dyn Agent) -> usize {
    let files = files_under(folder).unwrap_or_default();
    let mut keys: Vec<PathBuf> = files.iter().filter_map(|file| agent.saved_chats()?.key_of(file)).collect();
    keys.sort();
    keys.dedup();
    keys.len()
}

/// In the order of their paths. No link to a folder is followed.
fn files_under(top: &Path) -> io::Result<Vec<PathBuf>> {
    top.read_dir()?;
    let mut files = Vec::new();
    let mut folders = vec![(top.to_owned(), 1)];
    let mut entries = 0;
    while let Some((folder, depth)) = folders.pop() {
        for entry in folder.read_dir().into_iter().flatten().flatten() {
            entries += 1;
            if entries > MAX_ENTRIES {
                return Err(io::Error::other(format!(
                    "it has over {MAX_ENTRIES} files; name a folder in it"
                )));
            }
            let path = entry.path();
            let is_folder = entry.file_type().is_ok_and(|kind| kind.is_dir());
            if is_folder && depth < MAX_DEPTH && !is_skipped(&path) {
                folders.push((path, depth + 1));
            } else if path.is_file() {
                files.push(path);
            }
        }
    }
    files.sort();
    Ok(files)
}

/// A project can have such a name, so one with chats is searched.
fn is_skipped(folder: &Path) -> bool {
    SKIPPED_FOLDERS.iter().any(|name| folder.ends_with(name)) && !folder.join("chats").is_dir()
}

fn agent_of_chat(file: &Path) -> Option<&'static dyn Agent> {
    chats::recognise(BufReader::new(File::open(file).ok()?)).ok()?.0
}

fn is_named_like_telemetry(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let name = name.strip_suffix(".gz").unwrap_or(&name);
    let is_named_json = name.ends_with(".json") && TELEMETRY_WORDS.iter().any(|word| name.contains(word));
    is_named_json || TELEMETRY_EXTENSIONS.iter().any(|extension| name.ends_with(extension))
}

fn holds_telemetry(file: &Path) -> io::Result<bool> {
    let mut recording = Recording::open(BufReader::new(File::open(file)?.take(MAX_REQUEST_BYTES as u64)))?;
    for _ in 0..=MAX_BROKEN_RECORDS {
        match recording.next()? {
            Some(Item::Request(_)) => return Ok(true),
            Some(Item::Skipped(..)) => {}
            None => break,
        }
    }
    Ok(false)
}
