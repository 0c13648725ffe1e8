//! Applies `content = "none"` and the masks to spans that were made under other settings.

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value::Value;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue};
use opentelemetry_proto::tonic::trace::v1::Span;
use prost::Message;

use crate::agents::Agent;
use crate::privacy::{Content, TextPolicy};
use crate::trace::names::{self, Name, Own};

/// Our attributes whose text is a name or an id.
const LABELS: &[&str] = &[
    names::SESSION_ID,
    names::CONVERSATION_ID,
    names::GEN_AI_CONVERSATION_ID,
    names::SPAN_KIND,
    names::OPERATION,
    names::PROVIDER,
    names::ERROR_TYPE,
    names::USER_ID,
    names::AGENT_NAME,
    names::AUTH_TYPE,
    names::WORKFLOW_NAME,
    names::TURN_END_REASON,
    names::GEN_AI_AGENT_ID,
    names::GEN_AI_AGENT_NAME,
    names::REQUEST_MODEL,
    names::RESPONSE_ID,
    names::RESPONSE_MODEL,
    names::FINISH_REASONS,
    names::LLM_SYSTEM,
    names::LLM_MODEL,
    names::LLM_PROVIDER,
    names::GEN_AI_TOOL_NAME,
    names::TOOL_TYPE,
    names::TOOL_CALL_ID,
    names::TOOL_NAME,
    names::TOOL_DECISION,
    names::TOOL_MCP_SERVER,
    names::SUBAGENT_END_REASON.0,
];
const OWN_LABELS: &[Own] = &[
    names::OUTCOME,
    names::ROLE,
    names::PROMPT_ID,
    names::SESSION_END_REASON,
    names::MODEL,
    names::APPROVAL_MODE,
    names::MCP_SERVERS,
    names::SUBAGENT_END_REASON,
    names::HOOK_EVENT,
];
/// How the classic names that hold text begin, and what comes before the text.
const CLASSIC_NAMES: [(&str, &str); 2] = [("Turn #", ": "), ("Tool: ", " (")];

pub fn allowed(text: &str, policy: &TextPolicy) -> Option<String> {
    (policy.content != Content::None).then(|| policy.secrets.mask(text).into_owned())
}

pub fn filter(request: &[u8], agent: Option<&dyn Agent>, policy: &TextPolicy) -> Vec<u8> {
    let filter = Filter { agent, policy };
    let mut request = ExportTraceServiceRequest::decode(request).unwrap_or_default();
    for group in &mut request.resource_spans {
        if let Some(resource) = &mut group.resource {
            resource.attributes.retain_mut(|pair| pair.key != names::WORKING_DIRECTORY || filter.keeps(pair));
        }
        for span in group.scope_spans.iter_mut().flat_map(|scope| &mut scope.spans) {
            filter.apply(span);
        }
    }
    request.encode_to_vec()
}

struct Filter<'a> {
    agent: Option<&'a dyn Agent>,
    policy: &'a TextPolicy,
}

impl Filter<'_> {
    fn apply(&self, span: &mut Span) {
        span.attributes.retain_mut(|pair| self.keeps(pair));
        for event in &mut span.events {
            event.attributes.retain_mut(|pair| self.keeps(pair));
        }
        if let Some(status) = &mut span.status {
            status.message = allowed(&status.message, self.policy).unwrap_or_default();
        }
        if let Some((_, separator)) = CLASSIC_NAMES.iter().find(|(start, _)| span.name.starts_with(start)) {
            let head = span.name.split(separator).next().unwrap_or_default().to_owned();
            span.name = allowed(&span.name, self.policy).unwrap_or(head);
        }
    }

    /// It masks the text that it keeps.
    fn keeps(&self, pair: &mut KeyValue) -> bool {
        self.is_label(&pair.key) || pair.value.as_mut().is_none_or(|value| self.keeps_value(value))
    }

    fn keeps_value(&self, value: &mut AnyValue) -> bool {
        match &mut value.value {
            Some(Value::StringValue(text)) => allowed(text, self.policy).map(|kept| *text = kept).is_some(),
            Some(Value::ArrayValue(list)) => list.values.iter_mut().all(|value| self.keeps_value(value)),
            Some(Value::BoolValue(_) | Value::IntValue(_) | Value::DoubleValue(_)) => true,
            _ => false,
        }
    }

    fn is_label(&self, key: &str) -> bool {
        let is_ours = LABELS.contains(&key) || OWN_LABELS.iter().any(|name| name.matches(key));
        is_ours || self.agent.is_some_and(|agent| agent.harmless().contains(key.as_bytes()))
    }
}
