//! The chats that an agent saves for its own use, with or without telemetry.

use std::path::{Path, PathBuf};

use super::Context;
use crate::config::Env;
use crate::privacy::TextPolicy;
use crate::trace::Session;

pub trait SavedChats: Sync {
    /// The folder under which this user's chats are.
    fn folder(&self, env: &Env) -> PathBuf;

    /// `None` unless the file is named like a chat. The files of one session have the same key.
    fn key_of(&self, file: &Path) -> Option<PathBuf>;

    /// Whether a file that begins with this text is a chat.
    fn is_chat(&self, beginning: &str) -> bool;

    fn reader(&self) -> Box<dyn ChatReader>;
}

/// Gathers the files of a session.
pub trait ChatReader {
    /// Takes in the next top-level JSON object, or says what is wrong with it.
    fn read(&mut self, record: &[u8], policy: &TextPolicy) -> Result<(), String>;

    /// Looks around a file that has been read. Returns the other files to read, such as its subagents'.
    fn look_around(&mut self, file: &Path, policy: &TextPolicy) -> Vec<PathBuf>;

    /// The sessions, ended. In each, a turn's span is finished just after the spans in it.
    fn sessions(self: Box<Self>, context: &Context<'_>) -> Result<Vec<Session>, String>;
}
