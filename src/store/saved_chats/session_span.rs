//! Makes the span of a chat's session again, from the turns that the history keeps of it.

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value::Value;
use prost::Message;

use crate::privacy::PREVIEW_CHARS;
use crate::store::spans::{Kind, StoredSpan, spans_in};
use crate::text::abridge;
use crate::trace::names;

/// `None` if none of the turns is its child.
pub fn sum_of(session: &[u8], turns: &[&[u8]]) -> Option<Vec<u8>> {
    let mut request = ExportTraceServiceRequest::decode(session).ok()?;
    let span = request.resource_spans.first_mut()?.scope_spans.first_mut()?.spans.first_mut()?;
    let spans = turns.iter().flat_map(|turn| spans_in(turn));
    let turns: Vec<StoredSpan<'_>> =
        spans.filter(|turn| turn.kind == Kind::Turn && turn.parent == span.span_id).collect();
    span.start_time_unix_nano = turns.iter().map(|turn| turn.start).min()?.nanos();
    span.end_time_unix_nano = turns.iter().map(|turn| turn.end).max()?.nanos();

    let sum = |key: &str| turns.iter().filter_map(|turn| turn.number(key)).fold(0.0, |sum, one| sum + one);
    for pair in &mut span.attributes {
        let Some(value) = pair.value.as_mut().and_then(|value| value.value.as_mut()) else { continue };
        let mut texts = turns.iter().filter_map(|turn| turn.text(&pair.key));
        let preview = |text: Option<&str>| abridge(text.unwrap_or_default(), PREVIEW_CHARS);
        match (&*pair.key, value) {
            (names::INPUT, Value::StringValue(text)) => *text = preview(texts.next()),
            (names::OUTPUT, Value::StringValue(text)) => *text = preview(texts.next_back()),
            (names::SESSION_TURNS, Value::IntValue(count)) => *count = turns.len() as i64,
            (names::SESSION_CALLS, Value::IntValue(count)) => *count = sum(names::TURN_CALLS) as i64,
            (names::SESSION_TOOLS, Value::IntValue(count)) => *count = sum(names::TURN_TOOLS) as i64,
            (names::SESSION_TOOL_ERRORS, Value::IntValue(count)) => {
                *count = sum(names::TURN_TOOL_ERRORS) as i64
            }
            (key, Value::IntValue(count)) if is_usage(key) => *count = sum(key) as i64,
            (key, Value::DoubleValue(cost)) if is_usage(key) => *cost = sum(key),
            _ => {}
        }
    }
    Some(request.encode_to_vec())
}

fn is_usage(key: &str) -> bool {
    key.split('.').nth(1) == Some("usage")
}
