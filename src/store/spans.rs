//! Our own spans, read in place. The history's sums, errors and words all come from these, so they
//! can be made again from the chunks alone.

use crate::otlp::attributes::{Any, Attributes};
use crate::otlp::wire::{self, Fields, Value};
use crate::otlp::{batch, span as tag};
use crate::time::UnixTime;
use crate::trace::names::{self, Name, operation};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Session,
    Turn,
    Subagent,
    Llm,
    Tool,
    Approval,
    Hook,
}

impl Kind {
    /// `text` gives the span's attribute of that name.
    pub fn of<'a>(text: impl Fn(&'static str) -> Option<&'a str>) -> Self {
        match text(names::OPERATION).unwrap_or_default() {
            operation::SESSION => Self::Session,
            operation::AGENT if text(names::GEN_AI_AGENT_ID).is_some() => Self::Subagent,
            operation::AGENT => Self::Turn,
            operation::TOOL => Self::Tool,
            operation::APPROVAL => Self::Approval,
            _ if text(names::SPAN_KIND) == Some("LLM") => Self::Llm,
            _ => Self::Hook,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Session => "session",
            Self::Turn => "turn",
            Self::Subagent => "subagent",
            Self::Llm => "llm",
            Self::Tool => "tool",
            Self::Approval => "approval",
            Self::Hook => "hook",
        }
    }
}

pub(super) struct StoredSpan<'a> {
    pub encoded: &'a [u8],
    pub id: &'a [u8],
    pub parent: &'a [u8],
    pub kind: Kind,
    pub start: UnixTime,
    pub end: UnixTime,
    status: u64,
    attributes: Attributes<'a>,
}

pub(super) fn spans_in(request: &[u8]) -> impl Iterator<Item = StoredSpan<'_>> {
    batch::groups(request).flat_map(batch::Group::records).map(StoredSpan::read)
}

pub(super) fn id_of(encoded: &[u8]) -> &[u8] {
    wire::first(encoded, tag::SPAN_ID)
}

impl<'a> StoredSpan<'a> {
    fn read(encoded: &'a [u8]) -> Self {
        let attributes = Attributes::of(encoded, tag::ATTRIBUTES);
        let mut span = Self {
            encoded,
            id: &[],
            parent: &[],
            kind: Kind::of(|name| attributes.get(name)?.text()),
            start: UnixTime::EPOCH,
            end: UnixTime::EPOCH,
            status: 0,
            attributes,
        };
        for field in Fields(encoded) {
            match (field.tag, field.value) {
                (tag::SPAN_ID, Value::Bytes(id)) => span.id = id,
                (tag::PARENT_SPAN_ID, Value::Bytes(id)) => span.parent = id,
                (tag::START_TIME, Value::Fixed64(nanos)) => span.start = UnixTime::from_nanos(nanos),
                (tag::END_TIME, Value::Fixed64(nanos)) => span.end = UnixTime::from_nanos(nanos),
                (tag::STATUS, Value::Bytes(status)) => span.status = status_code(status),
                _ => {}
            }
        }
        span
    }

    pub fn text(&self, name: &str) -> Option<&'a str> {
        self.attributes.text(name)
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.attributes.number(name)
    }

    /// Slower than the two above, but it takes a name in any namespace.
    pub fn find(&self, name: impl Name) -> Option<Any<'a>> {
        self.attributes.iter().find(|(key, _)| name.matches(key)).map(|(_, value)| value)
    }

    pub fn is_ok(&self) -> bool {
        self.status == tag::STATUS_OK
    }

    /// The message of its status.
    pub fn failure(&self) -> &'a str {
        let status = wire::first(self.encoded, tag::STATUS);
        str::from_utf8(wire::first(status, tag::STATUS_MESSAGE)).unwrap_or_default()
    }

    /// A turn or subagent fails because something in it did, and that is counted.
    pub fn counts_as_error(&self) -> bool {
        let is_scope = matches!(self.kind, Kind::Session | Kind::Turn | Kind::Subagent);
        self.status == tag::STATUS_ERROR && !is_scope
    }

    pub fn starts_turn(&self) -> bool {
        self.kind == Kind::Turn && self.attributes.flag(names::TURN_CONTINUED) != Some(true)
    }

    pub fn searchable_texts(&self) -> impl Iterator<Item = &'a str> {
        let keys: &[&str] = match self.kind {
            Kind::Turn => &[names::INPUT, names::OUTPUT],
            Kind::Tool => &[names::TOOL_NAME, names::TOOL_DETAIL],
            _ => &[],
        };
        keys.iter().filter_map(|key| self.text(key))
    }
}

fn status_code(status: &[u8]) -> u64 {
    match Fields(status).find(|field| field.tag == tag::STATUS_CODE).map(|field| field.value) {
        Some(Value::Varint(code)) => code,
        _ => 0,
    }
}
