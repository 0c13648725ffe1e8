//! Finished work as spans: their names, attributes, links and statuses. See `docs/spans.md`.

mod attributes;

use std::time::{Duration, SystemTime};

use opentelemetry::trace::{self, SpanContext, SpanId, SpanKind, Status, TraceFlags, TraceId, TraceState};
use opentelemetry::{InstrumentationScope, KeyValue};
use opentelemetry_proto::tonic::trace::v1::Span;
use opentelemetry_sdk::trace::{SpanData, SpanEvents, SpanLinks};

use crate::agents::gemini::AGENT_NAME;
use crate::session::Session;
use crate::session::work::{Anchor, Link, Outcome, What, Work};
use crate::text::format::line;
use crate::time::Nanos;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Style {
    Otel,
    Classic,
}

pub fn build(work: &Work, session: &Session, style: Style) -> Span {
    let (mut events, mut links) = (SpanEvents::default(), SpanLinks::default());
    events.events.extend(work.notes.iter().map(|note| {
        trace::Event::new(
            note.name.clone(),
            time(note.at),
            note.facts.iter().map(attributes::fact).collect(),
            0,
        )
    }));
    links.links.extend(work.links.iter().map(|link| {
        let (target, kind) = match *link {
            Link::ProducedBy(call) => (call, "produced_by_llm"),
            Link::Consumes(tool) => (tool, "consumes_tool_result"),
            Link::Continues(session) => (session, "continues_session"),
        };
        trace::Link::new(context(target), vec![KeyValue::new("link.type", kind)], 0)
    }));
    Span::from(SpanData {
        span_context: context(work.anchor),
        parent_span_id: work.parent.map_or(SpanId::INVALID, SpanId::from),
        parent_span_is_remote: false,
        span_kind: if matches!(work.what, What::Call { .. }) { SpanKind::Client } else { SpanKind::Internal },
        name: name(work, style).into(),
        start_time: time(work.start),
        end_time: time(work.end),
        attributes: attributes::of(work, session, style),
        dropped_attributes_count: 0,
        events,
        links,
        status: status(work),
        instrumentation_scope: InstrumentationScope::default(),
    })
}

fn time(at: Nanos) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_nanos(at)
}

fn context(anchor: Anchor) -> SpanContext {
    let (trace, span) = (TraceId::from_bytes(anchor.trace_id()), SpanId::from(anchor.span));
    SpanContext::new(trace, span, TraceFlags::SAMPLED, false, TraceState::NONE)
}

fn name(work: &Work, style: Style) -> String {
    let join = |operation: &str, subject: Option<&str>| {
        format!("{operation} {}", subject.unwrap_or_default()).trim_end().to_owned()
    };
    match (&work.what, style) {
        (What::Session { .. }, Style::Otel) => join("invoke_workflow", Some(AGENT_NAME)),
        (What::Turn { .. }, Style::Otel) => join("invoke_agent", Some(AGENT_NAME)),
        (What::Call { model, .. }, Style::Otel) => join("generate_content", model.name.as_deref()),
        (What::Tool { run, .. }, Style::Otel) => join("execute_tool", Some(&run.ask.name)),
        (What::Subagent { agent, .. }, _) => join("invoke_agent", agent.name.as_deref()),
        (What::Hook(hook), _) => join("hook", Some(&hook.event)),
        (What::Overflow, _) => "overflow".to_owned(),
        (What::Session { .. }, Style::Classic) => "Gemini Session".to_owned(),
        (What::Turn { turn, .. }, Style::Classic) => {
            let prompt = turn.prompt.as_deref().map(|prompt| format!(": {}", line(prompt, 60)));
            format!("Turn #{}{}", work.turn.unwrap_or_default(), prompt.unwrap_or_default())
        }
        (What::Call { model, answer, .. }, Style::Classic) => {
            let tokens = answer.usage.map(|usage| format!(" ({}→{} tokens)", usage.input, usage.output));
            format!("LLM Call: {}{}", model.name.as_deref().unwrap_or("unknown"), tokens.unwrap_or_default())
        }
        (What::Tool { run, .. }, Style::Classic) => {
            let detail = run.ask.detail.as_deref().map(|detail| format!(" ({})", line(detail, 80)));
            format!("Tool: {}{}", run.ask.name, detail.unwrap_or_default())
        }
    }
}

fn status(work: &Work) -> Status {
    match &work.outcome {
        Outcome::Ok => Status::Ok,
        Outcome::Failed(failure) => {
            Status::error(failure.message.clone().unwrap_or_else(|| failure.kind.clone()))
        }
        _ if work.is_error() => Status::error("the tool was asked for, but its end was never logged"),
        _ => Status::Unset,
    }
}
