//! Where the parts of a chat are.
//!
//! ```text
//! PROJECT/.project_root
//! PROJECT/chats/session-TIME-START_OF_ID.jsonl
//! PROJECT/chats/SESSION_ID/SUBAGENT_ID.jsonl
//! ```

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::text::file::TextFile;

const MAX_ROOT_BYTES: u64 = 16 << 10;
const MAX_ENTRIES: usize = 100_000;

pub fn key_of(file: &Path) -> Option<PathBuf> {
    let name = file.file_name()?.to_str()?.strip_prefix("session-")?;
    let stem = name.strip_suffix(".jsonl").or(name.strip_suffix(".json"))?;
    Some(file.with_file_name(stem.rsplit('-').next()?))
}

pub fn project_root(file: &Path) -> Option<String> {
    let path = file.canonicalize().ok()?.parent()?.with_file_name(".project_root");
    path.metadata().ok().filter(|found| found.is_file() && found.len() <= MAX_ROOT_BYTES)?;
    let text = TextFile::read(&path).ok()?.text;
    Some(text.trim().to_owned()).filter(|root| !root.is_empty())
}

pub fn of_subagents<'a>(
    file: &Path,
    sessions: impl Iterator<Item = &'a str>,
    subagents: impl Iterator<Item = &'a str>,
) -> Vec<PathBuf> {
    let Ok(file) = file.canonicalize() else { return Vec::new() };
    let mut files = BTreeSet::new();
    for session in sessions.filter(|id| is_plain_name(id)) {
        files.extend(entries(&file.with_file_name(session)));
    }
    files.retain(|file| file.extension().is_some_and(|extension| extension == "jsonl"));
    // After the quota dialog has changed the session's id, they are saved under the new one.
    let mut missing: BTreeSet<String> =
        subagents.filter(|id| is_plain_name(id)).map(|id| format!("{id}.jsonl")).collect();
    missing.retain(|name| !files.iter().any(|file| file.ends_with(name)));
    if let Some(chats) = file.parent().filter(|_| !missing.is_empty()) {
        for folder in entries(chats).filter(|entry| entry.is_dir()) {
            files.extend(missing.iter().map(|name| folder.join(name)).filter(|file| file.exists()));
        }
    }
    files.into_iter().filter(|file| file.is_file()).collect()
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    folder.read_dir().into_iter().flatten().flatten().take(MAX_ENTRIES).map(|entry| entry.path())
}

/// An id comes from the file, and must not lead out of its folder.
fn is_plain_name(id: &str) -> bool {
    !id.is_empty() && id.chars().all(|letter| letter.is_ascii_alphanumeric() || matches!(letter, '-' | '_'))
}
