//! Finished spans on their way into a history, from `export` or from a saved chat.
//!
//! Their resource has a heading: attributes that say what the spans alone do not about their session.

use crate::otlp::attributes::{Attributes, RESOURCE_ATTRIBUTES, resource_with, resource_without};
use crate::otlp::batch;
use crate::privacy::label;
use crate::time::UnixTime;

const PREFIX: &str = "history.";
const SESSION: &str = "history.session";
const AGENT: &str = "history.agent";
const STARTED: &str = "history.started";
const ENDED: &str = "history.ended";
const TURNS: &str = "history.turns";
const PROJECT: &str = "history.project";
const BRANCH: &str = "history.branch";
const PROMPT: &str = "history.prompt";
const CUT_OFF: &str = "history.cut_off";

#[derive(Default)]
pub struct Heading {
    pub id: String,
    pub agent: String,
    pub started: UnixTime,
    pub ended: UnixTime,
    pub turns: u32,
    pub project: Option<String>,
    pub branch: Option<String>,
    pub prompt: Option<String>,
    /// The spans were still open, and were ended for the export.
    pub is_cut_off: bool,
}

impl Heading {
    /// `None` for any other resource.
    pub fn of(resource: &[u8]) -> Option<Self> {
        let attributes = Attributes::of(resource, RESOURCE_ATTRIBUTES);
        let text = |key| attributes.text(key).map(str::to_owned);
        let time = |key| UnixTime::parse(attributes.text(key)?);
        Some(Self {
            id: label(attributes.text(SESSION)?),
            agent: label(attributes.text(AGENT)?),
            started: time(STARTED)?,
            ended: time(ENDED)?,
            turns: attributes.text(TURNS)?.parse().ok()?,
            project: text(PROJECT),
            branch: text(BRANCH),
            prompt: text(PROMPT),
            is_cut_off: attributes.flag(CUT_OFF) == Some(true),
        })
    }

    /// A copy of `request` with this heading.
    pub fn put_on(&self, request: &[u8]) -> Vec<u8> {
        let [started, ended] = [self.started, self.ended].map(|time| time.timestamp().to_string());
        let turns = self.turns.to_string();
        let mut pairs = vec![
            (SESSION, &*self.id),
            (AGENT, &self.agent),
            (STARTED, &started),
            (ENDED, &ended),
            (TURNS, &turns),
        ];
        for (key, text) in [(PROJECT, &self.project), (BRANCH, &self.branch), (PROMPT, &self.prompt)] {
            pairs.extend(text.as_deref().map(|text| (key, text)));
        }
        pairs.extend(self.is_cut_off.then_some((CUT_OFF, "true")));
        let mut out = Vec::new();
        for group in batch::groups(request) {
            group.copy(&resource_with(group.resource(), &pairs), &mut out, batch::put_record);
        }
        out
    }
}

pub fn without_heading(resource: &[u8]) -> Vec<u8> {
    resource_without(resource, |key| key.starts_with(PREFIX.as_bytes()))
}

/// Moves the spans that have a heading from `request` to `exported`.
pub fn take_from(request: &mut Vec<u8>, exported: &mut Vec<u8>) {
    if batch::groups(request).all(|group| Heading::of(group.resource()).is_none()) {
        return;
    }
    let mut rest = Vec::new();
    for group in batch::groups(request) {
        group.put(if Heading::of(group.resource()).is_some() { exported } else { &mut rest });
    }
    *request = rest;
}
