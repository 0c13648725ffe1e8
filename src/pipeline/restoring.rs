//! Spans that come finished, from `export` or from a saved chat, and not from a session's records.

use std::collections::HashSet;

use super::Rules;
use super::step::Step;
use crate::agents::{self, Agent, ChatReader};
use crate::import::example;
use crate::import::exported::{Heading, without_heading};
use crate::otlp::attributes::resource_with;
use crate::otlp::batch::{self, Group};
use crate::otlp::span::{self as tag, PutAttribute};
use crate::otlp::{Signal, wire};
use crate::privacy::PREVIEW_CHARS;
use crate::store::history::{Origin, Progress};
use crate::store::{Body, Result, saved_chats};
use crate::text::abridge;
use crate::trace::{Encoder, Session, Span, SpanId, names};

impl Rules {
    /// A chat as requests for [`super::Pipeline::restore`]: for each session, one a turn and one for its own span.
    pub fn chat_requests(
        &self,
        agent: &dyn Agent,
        chat: Box<dyn ChatReader>,
    ) -> std::result::Result<Vec<Vec<Vec<u8>>>, String> {
        let sessions = chat.sessions(&self.for_readers())?;
        Ok(sessions.iter().map(|session| self.encode_chat(agent, session)).collect())
    }

    fn encode_chat(&self, agent: &dyn Agent, session: &Session) -> Vec<Vec<u8>> {
        let profile = agent.profile();
        let heading = Heading {
            id: session.id.clone(),
            agent: profile.name.to_owned(),
            project: session.directory.clone(),
            ..Heading::default()
        };
        let mut pairs = vec![(names::SERVICE_NAME, profile.name), (names::SESSION_ID, &session.id)];
        pairs.extend(session.directory.as_deref().map(|directory| (names::WORKING_DIRECTORY, directory)));
        let resource = self.extend_resource(&resource_with(&[], &pairs));
        let encoder = Encoder { session, profile, style: self.config.settings.span_style };
        let encode = |span: &Span| {
            let mut encoded = encoder.encode(span);
            true.put(&mut encoded, tag::ATTRIBUTES, names::TIMES_INFERRED);
            encoded
        };
        let request = |spans: &[Span]| {
            let encoded: Vec<Vec<u8>> = spans.iter().map(encode).collect();
            heading.put_on(&batch::build(&resource, &batch::own_scope(), encoded.iter().map(Vec::as_slice)))
        };
        session.tree.finished.split_inclusive(|span| span.as_turn().is_some()).map(request).collect()
    }
}

/// Some of a session's spans, with only the text that the settings allow.
struct Part {
    heading: Heading,
    request: Vec<u8>,
    is_chat: bool,
}

impl Step<'_, '_> {
    pub fn restore(&mut self, request: &[u8], forwards_chats: bool) -> Result<()> {
        let parts: Vec<Part> = batch::groups(request).filter_map(|group| self.read_part(group)).collect();
        let is_same_chat =
            |one: &Part, next: &Part| one.is_chat && next.is_chat && one.heading.id == next.heading.id;
        for parts in parts.chunk_by(is_same_chat) {
            let Some(first) = parts.first() else { continue };
            let requests =
                if first.is_chat { self.restore_chat(first, parts)? } else { self.restore_part(first)? };
            if forwards_chats || !first.is_chat {
                for request in requests {
                    self.enqueue(Signal::Traces, &Body::new(&self.rules.extend_resources(request)), None)?;
                }
            }
        }
        Ok(())
    }

    fn read_part(&self, group: Group<'_>) -> Option<Part> {
        let mut heading = Heading::of(group.resource())?;
        let policy = &self.rules.policy;
        for text in [&mut heading.project, &mut heading.branch, &mut heading.prompt] {
            let allowed = text.as_deref().and_then(|text| super::span_text::allowed(text, policy));
            *text = allowed.map(|text| abridge(&text, PREVIEW_CHARS));
        }
        // The history lists spans by their ids.
        let mut ids = HashSet::new();
        let mut request = Vec::new();
        group.copy(&without_heading(group.resource()), &mut request, |span, out| {
            let id = wire::first(span, tag::SPAN_ID);
            if id.len() == size_of::<SpanId>() && ids.insert(id) {
                batch::put_record(span, out);
            }
        });
        let request = super::span_text::filter(&request, agents::named(&heading.agent), policy);
        (batch::count(&request) > 0).then(|| Part {
            heading,
            is_chat: saved_chats::is_chat(&request),
            request,
        })
    }

    /// Returns what may be forwarded.
    fn restore_part(&mut self, part: &Part) -> Result<Vec<Vec<u8>>> {
        if self.rules.config.settings.history_days > 0 {
            self.txn.record(&part.progress(), &Body::new(&part.request), self.now.wall)?;
        }
        Ok(vec![part.request.clone()])
    }

    /// Returns what may be forwarded, which is nothing that telemetry has told.
    fn restore_chat(&mut self, first: &Part, parts: &[Part]) -> Result<Vec<Vec<u8>>> {
        let id = &first.heading.id;
        if self.txn.alias_target(id)?.is_some() {
            return Ok(Vec::new());
        }
        let requests: Vec<&[u8]> = parts.iter().map(|part| &*part.request).collect();
        if self.rules.config.settings.history_days == 0 {
            return Ok(requests.into_iter().map(<[u8]>::to_vec).collect());
        }
        let live_since = self.txn.session(id)?.and_then(|tracker| tracker.session.at_work_since());
        self.txn.record_chat(&first.progress(), &requests, live_since, self.now.wall)
    }
}

impl Part {
    fn progress(&self) -> Progress<'_> {
        let heading = &self.heading;
        Progress {
            id: &heading.id,
            agent: &heading.agent,
            origin: if self.is_chat { Origin::SavedChat } else { origin_of(&heading.id) },
            started: heading.started,
            latest: heading.ended,
            project: heading.project.as_deref(),
            branch: heading.branch.as_deref(),
            prompt: heading.prompt.as_deref(),
            turns: heading.turns,
            imported: true,
            is_open: false,
            is_cut_off: heading.is_cut_off,
        }
    }
}

/// Of a session that is not from a saved chat.
pub(super) fn origin_of(session_id: &str) -> Origin {
    if example::is_example(session_id) { Origin::Example } else { Origin::Telemetry }
}
