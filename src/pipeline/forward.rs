//! How an agent's own records are changed before they are forwarded.

use std::iter;

use super::Rules;
use crate::agents::Agent;
use crate::otlp::attributes::{self, LOG_ATTRIBUTES, LOG_SPAN_ID, LOG_TRACE_ID, resource_with};
use crate::otlp::wire::{self, Fields, Value};
use crate::otlp::{Signal, batch, rewrite};
use crate::privacy::ForwardContent;
use crate::trace::{SpanContext, names};

/// A resource is repeated with every batch of spans, so a larger one is cut down to its name.
const MAX_RESOURCE_BYTES: usize = 32 << 10;

/// A command line can hold a prompt, even where prompts are not to be logged.
pub fn without_command_line(resource: &[u8]) -> Vec<u8> {
    attributes::resource_without(resource, |key| {
        matches!(key, b"process.command_args" | b"process.command_line")
    })
}

/// What joins a log record to its span.
#[derive(Clone)]
pub struct Join {
    pub session: String,
    pub span: Option<SpanContext>,
}

impl Join {
    /// With `keeps_ids`, a record that points at one of the agent's own spans goes on doing so.
    pub fn put(&self, record: &[u8], keeps_ids: bool, out: &mut Vec<u8>) {
        let span = self.span.filter(|_| !keeps_ids || wire::first(record, LOG_SPAN_ID).is_empty());
        let mut lacking = names::JOIN_KEYS.map(Some);
        for field in Fields(record) {
            if let Some(attribute) = field.bytes(LOG_ATTRIBUTES) {
                let own_key = wire::first(attribute, attributes::KEY);
                lacking = lacking.map(|key| key.filter(|key| key.as_bytes() != own_key));
            }
            let is_replaced = span.is_some() && matches!(field.tag, LOG_TRACE_ID | LOG_SPAN_ID);
            if !is_replaced {
                out.extend_from_slice(field.raw);
            }
        }
        for key in lacking.into_iter().flatten() {
            attributes::put_text(out, LOG_ATTRIBUTES, key, &self.session);
        }
        if let Some(context) = span {
            Value::Bytes(&context.trace.bytes()).put(LOG_TRACE_ID, out);
            Value::Bytes(&context.span.bytes()).put(LOG_SPAN_ID, out);
        }
    }
}

impl Rules {
    /// Applies `forward_content`.
    pub(super) fn filter_text(&self, agent: &dyn Agent, signal: Signal, request: Vec<u8>) -> Vec<u8> {
        let filtered = match self.config.settings.forward_content {
            ForwardContent::Keep => return request,
            ForwardContent::Redact => rewrite::filtered(signal, &request, &self.policy.secrets),
            ForwardContent::Strip => rewrite::filtered(signal, &request, agent.harmless()),
        };
        // The request was checked when it came. If it fails now, nothing of it may pass.
        filtered.unwrap_or_default()
    }

    /// An agent's resource, without its command line, as it may go on our spans.
    pub(super) fn resource_for_spans(&self, agent: &dyn Agent, resource: &[u8]) -> Vec<u8> {
        if resource.len() > MAX_RESOURCE_BYTES {
            return resource_with(&[], &[(names::SERVICE_NAME, agent.profile().name)]);
        }
        let request = self.filter_text(agent, Signal::Logs, batch::build(resource, &[], iter::empty()));
        batch::groups(&request).next().map(|group| group.resource().to_vec()).unwrap_or_default()
    }

    /// Applies `resource_attributes` to a resource.
    pub(super) fn extend_resource(&self, resource: &[u8]) -> Vec<u8> {
        let extra = self.config.settings.resource_attributes.0.iter();
        let extra: Vec<(&str, &str)> = extra.map(|(key, value)| (&**key, &**value)).collect();
        resource_with(resource, &extra)
    }

    /// The same for each resource of a request.
    pub(super) fn extend_resources(&self, request: Vec<u8>) -> Vec<u8> {
        if self.config.settings.resource_attributes.0.is_empty() {
            return request;
        }
        let mut extended = Vec::with_capacity(request.len());
        for group in batch::groups(&request) {
            group.copy(&self.extend_resource(group.resource()), &mut extended, batch::put_record);
        }
        extended
    }
}
