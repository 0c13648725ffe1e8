//! A log record or a span. Only its members tell which, so both are gathered until its end.

use std::iter;

use super::values::{self, Shared, SharedKey, SpanContext};
use crate::agents::SavedRecord;
use crate::agents::gemini::log::DETAILS;
use crate::otlp::attributes::{self as log, Attributes};
use crate::otlp::json_text::{Cursor, Result};
use crate::otlp::wire::{self, Nest, Value};
use crate::otlp::{Request, Signal, batch, span};

#[derive(Default)]
pub struct Record {
    kind: Option<Signal>,
    scope: Vec<u8>,
    attributes: Vec<u8>,
    context: SpanContext,
    /// The fields that only a log record has.
    log: Vec<u8>,
    /// The fields that only a span has.
    span: Vec<u8>,
}

impl Record {
    pub fn read_member<'a>(
        &mut self,
        name: &[u8],
        json: &mut Cursor<'a>,
        shared: &mut Shared<'a>,
    ) -> Result<()> {
        match name {
            b"instrumentationScope" => self.scope = values::scope(json)?,
            b"attributes" => {
                self.attributes = shared.read(SharedKey::Attributes, json, values::attributes)?
            }
            b"spanContext" => self.context = SpanContext::read(json)?,

            b"hrTime" => {
                self.kind = Some(Signal::Logs);
                values::put_time(values::time(json)?, log::LOG_TIME, &mut self.log);
            }
            b"hrTimeObserved" => values::put_time(values::time(json)?, log::LOG_OBSERVED_TIME, &mut self.log),
            b"severityNumber" => put_code(json, log::LOG_SEVERITY_NUMBER, &mut self.log)?,
            b"severityText" => values::put_text(json, log::LOG_SEVERITY_TEXT, &mut self.log)?,
            b"body" => {
                let mut body = Nest::with_capacity(0);
                values::put_any_value(json, log::LOG_BODY, &mut body)?;
                self.log.extend(body.finish());
            }

            b"startTime" => {
                self.kind = Some(Signal::Traces);
                values::put_time(values::time(json)?, span::START_TIME, &mut self.span);
            }
            b"endTime" => values::put_time(values::time(json)?, span::END_TIME, &mut self.span),
            b"name" => values::put_text(json, span::NAME, &mut self.span)?,
            b"kind" => {
                if let Some(kind) = values::enumerated(json)? {
                    Value::Varint(kind).put(span::KIND, &mut self.span);
                }
            }
            b"parentSpanContext" => {
                if let Some(id) = SpanContext::read(json)?.span_id {
                    Value::Bytes(&id).put(span::PARENT_SPAN_ID, &mut self.span);
                }
            }
            b"status" => wire::put_message(&mut self.span, span::STATUS, |out| put_status(json, out))?,
            b"events" => values::elements(json, |json| {
                wire::put_message(&mut self.span, span::EVENTS, |out| put_event(json, shared, out))
            })?,
            b"links" => values::elements(json, |json| {
                wire::put_message(&mut self.span, span::LINKS, |out| put_link(json, shared, out))
            })?,
            _ => json.skip()?,
        }
        Ok(())
    }

    /// `None` if it is neither.
    pub fn finish(self, resource: &[u8]) -> Option<SavedRecord> {
        Some(if self.kind? == Signal::Logs { self.into_log(resource) } else { self.into_span(resource) })
    }

    fn into_log(self, resource: &[u8]) -> SavedRecord {
        let mut record = self.log;
        self.context.put_ids(log::LOG_TRACE_ID, log::LOG_SPAN_ID, &mut record);
        if let Some(flags) = self.context.flags {
            Value::Fixed32(flags).put(log::LOG_FLAGS, &mut record);
        }
        values::put_attributes(&self.attributes, log::LOG_ATTRIBUTES, &mut record);
        let adds_to_earlier =
            Attributes::of(&self.attributes, log::VALUES).text("event.name") == Some(DETAILS);
        SavedRecord::Log { resource: resource.to_vec(), scope: self.scope, record, adds_to_earlier }
    }

    fn into_span(self, resource: &[u8]) -> SavedRecord {
        let mut record = self.span;
        self.context.put_ids(span::TRACE_ID, span::SPAN_ID, &mut record);
        values::put_attributes(&self.attributes, span::ATTRIBUTES, &mut record);
        let body = batch::build(resource, &self.scope, iter::once(&*record));
        SavedRecord::Other(Request { signal: Signal::Traces, body })
    }
}

/// One that the SDK numbers as OTLP does.
fn put_code(json: &mut Cursor<'_>, tag: u64, out: &mut Vec<u8>) -> Result<()> {
    if let Some(code) = values::word::<u8>(json)? {
        Value::Varint(code.into()).put(tag, out);
    }
    Ok(())
}

fn put_status(json: &mut Cursor<'_>, out: &mut Vec<u8>) -> Result<()> {
    values::members(json, |json, key| match key {
        b"code" => put_code(json, span::STATUS_CODE, out),
        b"message" => values::put_text(json, span::STATUS_MESSAGE, out),
        _ => json.skip(),
    })
}

fn put_event<'a>(json: &mut Cursor<'a>, shared: &mut Shared<'a>, out: &mut Vec<u8>) -> Result<()> {
    values::members(json, |json, key| {
        match key {
            b"name" => values::put_text(json, span::EVENT_NAME, out)?,
            b"time" => {
                values::put_time(shared.read(SharedKey::Time, json, values::time)?, span::EVENT_TIME, out)
            }
            b"attributes" => {
                let attributes = shared.read(SharedKey::Attributes, json, values::attributes)?;
                values::put_attributes(&attributes, span::EVENT_ATTRIBUTES, out);
            }
            _ => json.skip()?,
        }
        Ok(())
    })
}

fn put_link<'a>(json: &mut Cursor<'a>, shared: &mut Shared<'a>, out: &mut Vec<u8>) -> Result<()> {
    values::members(json, |json, key| {
        match key {
            b"context" => SpanContext::read(json)?.put_ids(span::TRACE_ID, span::SPAN_ID, out),
            b"attributes" => {
                let attributes = shared.read(SharedKey::Attributes, json, values::attributes)?;
                values::put_attributes(&attributes, span::LINK_ATTRIBUTES, out);
            }
            _ => json.skip()?,
        }
        Ok(())
    })
}
