//! `forward_conversation = "new"`: leaves out the messages that a session has forwarded before.
//!
//! - A shortened record names one earlier record of its session, from which it can be rebuilt byte for byte.
//! - It works on the text as it is forwarded, after masking, so no hash gives a secret away.
//! - What is remembered is committed with the records that it describes.
//! - In doubt, a conversation goes whole. `docs/configuration.md` has the format.

mod order;
mod sent;

use std::collections::BTreeMap;

use xxhash_rust::xxh3::xxh3_64;

use super::Feed;
use super::step::Step;
use crate::agents::Agent;
use crate::config::ForwardConversation;
use crate::otlp::attributes::{self, Any, Attributes, LOG_ATTRIBUTES};
use crate::otlp::span::PutAttribute;
use crate::otlp::wire::{self, Fields};
use crate::otlp::{Signal, batch};
use crate::privacy::label;
use crate::store::Result;
use crate::trace::names;
use sent::{Sent, Shortened};

// These follow the name of the attribute that holds the conversation.
const DIGEST: &str = ".digest";
const OMITTED: &str = ".omitted";
const BASE: &str = ".base";
const ORDER: &str = ".order";

/// Sessions whose conversations are in memory at once.
const MAX_LOADED: usize = 16;
/// A record that was dropped for one of these reasons would be dropped again if it were sent whole.
const LASTING_LOSSES: [&str; 2] = [super::health::UNSUPPORTED, super::health::TOO_LARGE];

struct Shortener<'s, 'a, 'db> {
    step: &'s mut Step<'a, 'db>,
    keys: &'static [&'static str],
    feed: Feed,
    audience: u64,
    /// By the session's key.
    loaded: BTreeMap<String, Sent>,
}

impl Step<'_, '_> {
    /// Applies `forward_conversation` to a log request that is about to be queued.
    pub(super) fn shorten_conversations(
        &mut self,
        agent: &dyn Agent,
        request: Vec<u8>,
        feed: Feed,
    ) -> Result<Vec<u8>> {
        let keys = agent.conversation_keys();
        let is_on = self.rules.config.settings.forward_conversation == ForwardConversation::New;
        let has_destination = self.rules.routes.iter().any(|route| route.signal == Signal::Logs);
        if !is_on || !has_destination || keys.is_empty() {
            return Ok(request);
        }
        let audience = self.audience()?;
        let mut shortener = Shortener { step: self, keys, feed, audience, loaded: BTreeMap::new() };
        let mut shortened = Vec::new();
        let mut outcome = Ok(());
        for group in batch::groups(&request) {
            group.copy(group.resource(), &mut shortened, |record, out| {
                if outcome.is_ok() {
                    outcome = shortener.put_record(record, out);
                }
            });
        }
        outcome?;
        shortener.save()?;
        Ok(shortened)
    }

    /// It changes when some destination may lack an earlier record: one is new, or a record was lost.
    fn audience(&self) -> Result<u64> {
        let mut description = String::new();
        for route in self.rules.routes.iter().filter(|route| route.signal == Signal::Logs) {
            let mut dropped = self.txn.dropped(&route.destination, Signal::Logs)?;
            dropped.retain(|reason, _| !LASTING_LOSSES.contains(&reason.as_str()));
            let lost: u64 = dropped.values().sum();
            description += &format!("{} {} {lost}\n", route.destination, route.shown_url());
        }
        Ok(xxh3_64(description.as_bytes()))
    }
}

impl Shortener<'_, '_, '_> {
    fn put_record(&mut self, record: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let attributes = Attributes::of(record, LOG_ATTRIBUTES);
        let conversation = self.keys.iter().find_map(|key| Some((*key, conversation_in(&attributes, key)?)));
        if let Some((key, text)) = conversation
            && let Some(session) = attributes.text(names::SESSION_ID)
            && let Some(shortened) = self.sent_by(session)?.shorten(text)
        {
            batch::put_changed(&shortened.text, out, |out| put_shortened(record, key, &shortened, out));
        } else {
            batch::put_record(record, out);
        }
        Ok(())
    }

    fn sent_by(&mut self, session: &str) -> Result<&mut Sent> {
        let key = self.feed.key(&label(session));
        let sent = match self.loaded.remove(&key) {
            Some(sent) => sent,
            None => Sent::restore(&self.step.txn.conversations(&key)?, self.audience),
        };
        if self.loaded.len() >= MAX_LOADED {
            self.save()?;
        }
        Ok(self.loaded.entry(key).or_insert(sent))
    }

    fn save(&mut self) -> Result<()> {
        for (key, sent) in std::mem::take(&mut self.loaded) {
            self.step.txn.save_conversations(&key, &sent.save()?)?;
        }
        Ok(())
    }
}

/// `None` if the record has this key twice, or has been shortened by another daemon.
fn conversation_in<'a>(attributes: &Attributes<'a>, key: &str) -> Option<&'a [u8]> {
    let mut related = attributes.raw().iter().filter(|(other, _)| other.starts_with(key.as_bytes()));
    match (related.next(), related.next()) {
        (Some((found, Any::Text(text))), None) if *found == key.as_bytes() => Some(text),
        _ => None,
    }
}

fn put_shortened(record: &[u8], key: &str, shortened: &Shortened, out: &mut Vec<u8>) {
    for field in Fields(record) {
        match field.bytes(LOG_ATTRIBUTES) {
            Some(pair) if wire::first(pair, attributes::KEY) == key.as_bytes() => {
                attributes::put_text(out, LOG_ATTRIBUTES, key, &shortened.text);
            }
            _ => out.extend_from_slice(field.raw),
        }
    }
    in_hex(shortened.digest).put(out, LOG_ATTRIBUTES, &[key, DIGEST].concat());
    shortened.omitted.put(out, LOG_ATTRIBUTES, &[key, OMITTED].concat());
    if let Some((base, order)) = &shortened.base {
        in_hex(*base).put(out, LOG_ATTRIBUTES, &[key, BASE].concat());
        order.to_string().put(out, LOG_ATTRIBUTES, &[key, ORDER].concat());
    }
}

fn in_hex(digest: u64) -> String {
    format!("{digest:016x}")
}
