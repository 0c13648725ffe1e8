//! A span as the JSON API gives it.

use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue, any_value};
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Value, json};

use super::Node;

impl Serialize for Node {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let (span, time) = (&self.span, crate::time::timestamp);
        let events = span.events.iter().map(|event| json!({"name": event.name, "time": time(event.time_unix_nano), "attributes": Pairs(&event.attributes)}));
        let links = span.links.iter().map(
            |link| json!({"span_id": hex::encode(&link.span_id), "attributes": Pairs(&link.attributes)}),
        );
        let mut map = out.serialize_map(None)?;
        map.serialize_entry("trace_id", &hex::encode(&span.trace_id))?;
        map.serialize_entry("span_id", &self.id())?;
        map.serialize_entry(
            "parent_span_id",
            &(!span.parent_span_id.is_empty()).then(|| hex::encode(&span.parent_span_id)),
        )?;
        map.serialize_entry("name", &span.name)?;
        map.serialize_entry("kind", self.kind.name())?;
        map.serialize_entry("depth", &self.depth)?;
        map.serialize_entry("start", &time(self.start()))?;
        map.serialize_entry("end", &time(self.end()))?;
        map.serialize_entry("open", &self.is_open)?;
        map.serialize_entry("status", self.mark().unwrap_or("ok"))?;
        map.serialize_entry("error", &self.failure())?;
        map.serialize_entry("attributes", &Pairs(&span.attributes))?;
        map.serialize_entry("events", &events.collect::<Vec<_>>())?;
        map.serialize_entry("links", &links.collect::<Vec<_>>())?;
        map.end()
    }
}

struct Pairs<'a>(&'a [KeyValue]);

impl Serialize for Pairs<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.0.iter().map(|pair| (&pair.key, plain(pair.value.as_ref()))))
    }
}

pub fn plain(value: Option<&AnyValue>) -> Value {
    match value.and_then(|value| value.value.as_ref()) {
        Some(any_value::Value::StringValue(text)) => json!(text),
        Some(any_value::Value::BoolValue(flag)) => json!(flag),
        Some(any_value::Value::IntValue(number)) => json!(number),
        Some(any_value::Value::DoubleValue(number)) => json!(number),
        Some(any_value::Value::ArrayValue(list)) => {
            list.values.iter().map(|item| plain(Some(item))).collect()
        }
        _ => Value::Null,
    }
}
