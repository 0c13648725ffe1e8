//! The conversations that a session has forwarded, as hashes of their messages.
//!
//! A session has several at once: its own, one for each subagent, and those of helpers such as
//! compression. Nothing says which one a request continues, so it is the one that shares the most.

use std::collections::{HashMap, HashSet};

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::order::Order;

/// Past either limit, the conversation that was continued longest ago is forgotten.
const MAX_CONVERSATIONS: usize = 32;
const MAX_MESSAGES: usize = 16_384;

/// It is stored, in MessagePack. What cannot be read back counts as never sent.
#[derive(Default, Serialize, Deserialize)]
pub struct Sent {
    /// Stands for the destinations that were given all of it.
    audience: u64,
    /// The latest first.
    conversations: Vec<Conversation>,
}

#[derive(Serialize, Deserialize)]
struct Conversation {
    /// Of its whole text.
    digest: u64,
    messages: Vec<Message>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Message {
    length: usize,
    hash: u128,
}

pub struct Shortened {
    /// A JSON list of the messages that the base lacks.
    pub text: Vec<u8>,
    /// Of the whole text.
    pub digest: u64,
    pub omitted: u64,
    /// The digest of the conversation that has the omitted messages, and where they go.
    pub base: Option<(u64, Order)>,
}

impl Sent {
    pub fn restore(saved: &[u8], audience: u64) -> Self {
        match rmp_serde::from_slice::<Self>(saved) {
            Ok(sent) if sent.audience == audience => sent,
            _ => Self { audience, conversations: Vec::new() },
        }
    }

    pub fn save(&self) -> Result<Vec<u8>, rmp_serde::encode::Error> {
        rmp_serde::to_vec(self)
    }

    /// `None` unless the text is a list of JSON objects with bare commas between them.
    pub fn shorten(&mut self, text: &[u8]) -> Option<Shortened> {
        let elements = text.strip_prefix(b"[")?.strip_suffix(b"]")?;
        let conversation = Conversation { messages: self.split(elements)?, digest: xxh3_64(text) };
        let shortened = match self.closest_to(&conversation) {
            Some(base) => conversation.without(base, elements),
            None => Shortened { text: text.to_vec(), digest: conversation.digest, omitted: 0, base: None },
        };
        self.remember(conversation);
        Some(shortened)
    }

    /// A known beginning is recognised by its hashes, which is many times faster than parsing it.
    fn split(&self, elements: &[u8]) -> Option<Vec<Message>> {
        let mut messages = Vec::new();
        let mut rest = elements;
        for known in &self.conversations {
            for expected in known.messages.strip_prefix(&*messages).unwrap_or_default() {
                let Some(after) = expected.take_from(rest) else { break };
                messages.push(*expected);
                rest = after;
            }
        }
        while !rest.is_empty() && messages.len() < MAX_MESSAGES {
            let message = Message::of(first_object(rest)?);
            rest = after_comma(rest.get(message.length..)?)?;
            messages.push(message);
        }
        (rest.is_empty() && !messages.is_empty()).then_some(messages)
    }

    /// Of equally close ones it takes the latest.
    fn closest_to(&self, conversation: &Conversation) -> Option<&Conversation> {
        let wanted: HashSet<&Message> = conversation.messages.iter().collect();
        let shared_bytes = |known: &Conversation| -> usize {
            let mut unmatched = wanted.clone();
            let shared = known.messages.iter().filter(|message| unmatched.remove(message));
            shared.map(|message| message.length).sum()
        };
        let candidates = self.conversations.iter().rev().map(|known| (shared_bytes(known), known));
        let (_, closest) = candidates.filter(|(bytes, _)| *bytes > 0).max_by_key(|(bytes, _)| *bytes)?;
        Some(closest)
    }

    fn remember(&mut self, conversation: Conversation) {
        self.conversations.retain(|known| !conversation.messages.starts_with(&known.messages));
        self.conversations.insert(0, conversation);
        self.conversations.truncate(MAX_CONVERSATIONS);
        let mut messages = 0;
        self.conversations.retain(|known| {
            messages += known.messages.len();
            messages <= MAX_MESSAGES
        });
    }
}

impl Conversation {
    /// `elements` is the text of this conversation, inside its brackets.
    fn without(&self, base: &Self, mut elements: &[u8]) -> Shortened {
        let positions: HashMap<&Message, usize> = base.messages.iter().zip(0..).collect();
        let mut order = Order::default();
        let mut own: Vec<&[u8]> = Vec::new();
        for message in &self.messages {
            // A message can stand in the base twice.
            let next = order.next_position();
            if base.messages.get(next) == Some(message) {
                order.add_earlier(next);
            } else if let Some(&position) = positions.get(message) {
                order.add_earlier(position);
            } else {
                order.add_own();
                own.extend(elements.get(..message.length));
            }
            elements = elements.get(message.length + ",".len()..).unwrap_or_default();
        }
        Shortened {
            text: [b"[", &*own.join(&b','), b"]"].concat(),
            digest: self.digest,
            omitted: (self.messages.len() - own.len()) as u64,
            base: Some((base.digest, order)),
        }
    }
}

impl Message {
    fn of(text: &[u8]) -> Self {
        Self { length: text.len(), hash: xxh3_128(text) }
    }

    /// The elements after this message, if it is the first of them.
    fn take_from<'a>(&self, elements: &'a [u8]) -> Option<&'a [u8]> {
        let (first, rest) = elements.split_at_checked(self.length)?;
        after_comma(rest).filter(|_| Self::of(first) == *self)
    }
}

fn first_object(elements: &[u8]) -> Option<&[u8]> {
    elements.strip_prefix(b"{")?;
    let mut values = serde_json::Deserializer::from_slice(elements).into_iter::<IgnoredAny>();
    values.next()?.ok()?;
    elements.get(..values.byte_offset())
}

/// What follows an element is either nothing, or a comma and more.
fn after_comma(rest: &[u8]) -> Option<&[u8]> {
    match rest {
        [] => Some(rest),
        [b',', more @ ..] if !more.is_empty() => Some(more),
        _ => None,
    }
}
