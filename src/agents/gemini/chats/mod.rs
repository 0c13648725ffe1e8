//! The chats in `~/.gemini/tmp/PROJECT/chats`.
//!
//! Older releases write one JSON object. Newer ones write JSON Lines: a header, and then each message,
//! again whenever it grows. Their `$patch` and `$rewindTo` lines change only what the model is shown
//! next. They are passed over, because the calls that they remove were made and paid for.

mod files;
mod message;
mod spans;
mod tool_call;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::family::request_text;
use crate::agents::{ChatReader, Context, SavedChats};
use crate::config::Env;
use crate::otlp::mend_json;
use crate::privacy::{TextPolicy, label};
use crate::trace::Session;
use message::Message;

const MAX_MESSAGES: usize = 200_000;
const PREAMBLE_BYTES: usize = 4096;

pub struct Chats;

impl SavedChats for Chats {
    fn folder(&self, env: &Env) -> PathBuf {
        super::settings::home(env).join(".gemini").join("tmp")
    }

    fn key_of(&self, file: &Path) -> Option<PathBuf> {
        files::key_of(file)
    }

    fn is_chat(&self, beginning: &str) -> bool {
        let has_key = |key| beginning.split(key).skip(1).any(|rest| rest.trim_start().starts_with(':'));
        let first_key = beginning.split('"').nth(1);
        let begins_with_messages = first_key == Some("messages");
        has_key(r#""projectHash""#) || has_key(r#""lastUpdated""#) || begins_with_messages
    }

    fn reader(&self) -> Box<dyn ChatReader> {
        Box::<Reader>::default()
    }
}

#[derive(Default)]
struct Reader {
    chats: Vec<Chat>,
    /// The chat that the latest header began.
    current: usize,
    directory: Option<String>,
    messages_kept: usize,
}

#[derive(Default)]
struct Chat {
    id: String,
    is_subagent: bool,
    /// Some releases give every subagent its session's id, so this tells them apart.
    started: Option<String>,
    messages: Vec<Message>,
    places: HashMap<String, usize>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Line<'a> {
    session_id: Option<String>,
    start_time: Option<String>,
    kind: Option<String>,
    /// Only a message has these two.
    timestamp: Option<IgnoredAny>,
    id: Option<IgnoredAny>,
    #[serde(borrow, default)]
    messages: Vec<&'a RawValue>,
    #[serde(borrow, rename = "$set")]
    update: Option<Update<'a>>,
}

#[derive(Deserialize)]
struct Update<'a> {
    #[serde(borrow, default)]
    messages: Vec<&'a RawValue>,
}

impl ChatReader for Reader {
    fn read(&mut self, record: &[u8], policy: &TextPolicy) -> Result<(), String> {
        let record = mend_json(record);
        let line: Line<'_> = serde_json::from_str(&record).map_err(|error| error.to_string())?;
        if line.id.or(line.timestamp).is_some() {
            return self.add(&record, true, policy);
        }
        if let Some(id) = &line.session_id {
            self.begin(label(id), line.kind.as_deref() == Some("subagent"), line.start_time);
        }
        let whole = line.messages.iter().map(|message| (message, true));
        // This list is the history as the model is shown it, which may have lost tokens and results.
        let shown = line.update.iter().flat_map(|update| &update.messages).map(|message| (message, false));
        let mut outcome = Ok(());
        for (message, replaces) in whole.chain(shown) {
            outcome = outcome.and(self.add(message.get(), replaces, policy));
        }
        outcome
    }

    fn look_around(&mut self, file: &Path, policy: &TextPolicy) -> Vec<PathBuf> {
        if let Some(root) = files::project_root(file) {
            self.directory = policy.preview(&root);
        }
        let sessions = self.chats.iter().filter(|chat| !chat.is_subagent).map(|chat| &*chat.id);
        let messages = self.chats.iter().flat_map(|chat| &chat.messages);
        let subagents = messages.flat_map(Message::tools).filter_map(|tool| tool.subagent_id.as_deref());
        files::of_subagents(file, sessions, subagents)
    }

    fn sessions(self: Box<Self>, context: &Context<'_>) -> Result<Vec<Session>, String> {
        let (mut subagents, chats): (Vec<&Chat>, Vec<&Chat>) =
            self.chats.iter().partition(|chat| chat.is_subagent);
        if chats.is_empty() && !subagents.is_empty() {
            return Err("it is a subagent's chat; import the chats folder that holds its session".to_owned());
        }
        let session = |chat| spans::session_of(chat, &mut subagents, self.directory.clone(), context);
        Ok(chats.into_iter().filter_map(session).collect())
    }
}

impl Reader {
    /// A session goes on in a second file after `--resume` in a newer release, or a compression in an older.
    fn begin(&mut self, id: String, is_subagent: bool, started: Option<String>) {
        let started = started.filter(|_| is_subagent);
        let is_same =
            |chat: &Chat| chat.id == id && chat.is_subagent == is_subagent && chat.started == started;
        self.current = self.chats.iter().position(is_same).unwrap_or(self.chats.len());
        if self.current == self.chats.len() {
            self.chats.push(Chat { id, is_subagent, started, ..Chat::default() });
        }
    }

    fn add(&mut self, json: &str, replaces: bool, policy: &TextPolicy) -> Result<(), String> {
        let chat = self.chats.get_mut(self.current).ok_or("no line before it has a sessionId")?;
        let message =
            Message::read(json, policy).map_err(|error| format!("a message is malformed: {error}"))?;
        if self.directory.is_none() && chat.messages.is_empty() {
            let directory = request_text::directory(json.as_bytes(), PREAMBLE_BYTES);
            self.directory = directory.and_then(|directory| policy.preview(&directory));
        }
        match chat.places.get(&message.id).and_then(|&place| chat.messages.get_mut(place)) {
            Some(earlier) if replaces => *earlier = message,
            Some(_) => {}
            None if self.messages_kept >= MAX_MESSAGES => {
                return Err(format!("the chat has more than {MAX_MESSAGES} messages"));
            }
            None => {
                self.messages_kept += 1;
                chat.places.insert(message.id.clone(), chat.messages.len());
                chat.messages.push(message);
            }
        }
        Ok(())
    }
}
