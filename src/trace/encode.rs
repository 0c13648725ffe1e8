//! Finished spans as OTLP: their names, events, links and statuses. See `docs/spans.md`.

use super::attributes::Attributes;
use super::names::{self, operation};
use super::{AttributeValue, Kind, Link, Outcome, Profile, Session, Span, SpanEvent};
use crate::otlp::span::{self as tag, PutAttribute};
use crate::otlp::wire::{self, Value};
use crate::text::format::line;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Style {
    Otel,
    Classic,
}

pub struct Encoder<'a> {
    pub session: &'a Session,
    pub profile: &'a Profile,
    pub style: Style,
}

impl Encoder<'_> {
    pub fn encode(&self, span: &Span) -> Vec<u8> {
        let mut out = Vec::with_capacity(2048);
        Value::Bytes(&span.context.trace.bytes()).put(tag::TRACE_ID, &mut out);
        Value::Bytes(&span.id().bytes()).put(tag::SPAN_ID, &mut out);
        if let Some(parent) = span.parent {
            Value::Bytes(&parent.bytes()).put(tag::PARENT_SPAN_ID, &mut out);
        }
        Value::Bytes(self.name(span).as_bytes()).put(tag::NAME, &mut out);
        let kind = if span.as_call().is_some() { tag::KIND_CLIENT } else { tag::KIND_INTERNAL };
        Value::Varint(kind).put(tag::KIND, &mut out);
        Value::Fixed64(span.start.nanos()).put(tag::START_TIME, &mut out);
        Value::Fixed64(span.end.nanos()).put(tag::END_TIME, &mut out);
        Attributes { encoder: self, out: &mut out }.put_all(span);
        for event in &span.events {
            wire::put_message(&mut out, tag::EVENTS, |out| put_event(event, out));
        }
        for link in &span.links {
            wire::put_message(&mut out, tag::LINKS, |out| put_link(*link, out));
        }
        wire::put_message(&mut out, tag::STATUS, |out| put_status(span, out));
        let has_remote_parent = matches!(span.kind, Kind::Session(_)) && span.parent.is_some();
        let flags = if has_remote_parent { tag::SAMPLED_REMOTE } else { tag::SAMPLED_LOCAL };
        Value::Fixed32(flags).put(tag::FLAGS, &mut out);
        out
    }

    pub(super) fn operation(&self, span: &Span) -> &'static str {
        match span.kind {
            Kind::Session(_) => operation::SESSION,
            Kind::Turn(_) | Kind::Subagent(_) => operation::AGENT,
            Kind::Call(_) => self.profile.call_operation,
            Kind::Tool(_) => operation::TOOL,
            Kind::Hook(_) => operation::HOOK,
            Kind::Approval => operation::APPROVAL,
            Kind::Overflow => operation::OVERFLOW,
        }
    }

    fn name(&self, span: &Span) -> String {
        if self.style == Style::Classic
            && let Some(name) = self.classic_name(span)
        {
            return name;
        }
        let subject = match &span.kind {
            Kind::Session(_) | Kind::Turn(_) => Some(self.profile.name),
            Kind::Subagent(subagent) => subagent.name.as_deref(),
            Kind::Call(call) => call.model.as_deref(),
            Kind::Tool(tool) => Some(&*tool.name),
            Kind::Hook(hook) => Some(&*hook.event),
            Kind::Approval | Kind::Overflow => None,
        };
        format!("{} {}", self.operation(span), subject.unwrap_or_default()).trim_end().to_owned()
    }

    fn classic_name(&self, span: &Span) -> Option<String> {
        let (head, tail) = match &span.kind {
            Kind::Session(_) => (format!("{} Session", self.profile.short_title), None),
            Kind::Turn(_) => {
                let prompt = span.input.as_deref().map(|prompt| format!(": {}", line(prompt, 60)));
                (format!("Turn #{}", span.turn_number.unwrap_or_default()), prompt)
            }
            Kind::Call(call) => {
                let tokens = call.response.usage.map(|usage| {
                    format!(
                        " ({}→{} tokens)",
                        usage.input_without_tool_prompt(),
                        usage.output_without_reasoning()
                    )
                });
                (format!("LLM Call: {}", call.model.as_deref().unwrap_or("unknown")), tokens)
            }
            Kind::Tool(tool) => {
                let detail = tool.detail.as_deref().map(|detail| format!(" ({})", line(detail, 80)));
                (format!("Tool: {}", tool.name), detail)
            }
            _ => return None,
        };
        Some(head + tail.as_deref().unwrap_or_default())
    }
}

fn put_event(event: &SpanEvent, out: &mut Vec<u8>) {
    Value::Fixed64(event.at.nanos()).put(tag::EVENT_TIME, out);
    Value::Bytes(event.name.as_bytes()).put(tag::EVENT_NAME, out);
    for (key, value) in &event.attributes {
        value.put(out, tag::EVENT_ATTRIBUTES, key);
    }
}

fn put_link(link: Link, out: &mut Vec<u8>) {
    let (target, link_type) = match link {
        Link::ProducedBy(call) => (call, "produced_by_llm"),
        Link::Consumes(tool) => (tool, "consumes_tool_result"),
        Link::ContinuesSession(session) => (session, "continues_session"),
        Link::ContinuesTurn(turn) => (turn, "continues_turn"),
    };
    Value::Bytes(&target.trace.bytes()).put(tag::TRACE_ID, out);
    Value::Bytes(&target.span.bytes()).put(tag::SPAN_ID, out);
    link_type.put(out, tag::LINK_ATTRIBUTES, names::LINK_TYPE);
    Value::Fixed32(tag::SAMPLED_LOCAL).put(tag::LINK_FLAGS, out);
}

fn put_status(span: &Span, out: &mut Vec<u8>) {
    let message = match &span.outcome {
        Outcome::Ok => return Value::Varint(tag::STATUS_OK).put(tag::STATUS_CODE, out),
        Outcome::Failed(failure) => failure.message.as_ref().unwrap_or(&failure.kind),
        _ if span.is_error() => "the tool was asked for, but its end was never logged",
        _ => return,
    };
    Value::Bytes(message.as_bytes()).put(tag::STATUS_MESSAGE, out);
    Value::Varint(tag::STATUS_ERROR).put(tag::STATUS_CODE, out);
}

impl PutAttribute for AttributeValue {
    fn put(&self, out: &mut Vec<u8>, tag: u64, key: &str) {
        match self {
            Self::Text(text) => text.put(out, tag, key),
            Self::Int(number) => number.put(out, tag, key),
            Self::Real(number) => number.put(out, tag, key),
            Self::Bool(flag) => flag.put(out, tag, key),
            Self::Texts(texts) => texts.put(out, tag, key),
        }
    }
}
