//! A span as the JSON API gives it.

use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue, any_value};
use opentelemetry_proto::tonic::trace::v1::span::{Event, Link};
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Value, json};

use super::Node;
use crate::time::UnixTime;

impl Serialize for Node {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let span = &self.span;
        let parent = (!span.parent_span_id.is_empty()).then(|| hex::encode(&span.parent_span_id));
        let events: Vec<Value> = span.events.iter().map(event).collect();
        let links: Vec<Value> = span.links.iter().map(link).collect();
        let mut map = out.serialize_map(None)?;
        map.serialize_entry("trace_id", &hex::encode(&span.trace_id))?;
        map.serialize_entry("span_id", &self.id())?;
        map.serialize_entry("parent_span_id", &parent)?;
        map.serialize_entry("name", &span.name)?;
        map.serialize_entry("kind", self.kind.name())?;
        map.serialize_entry("depth", &self.depth)?;
        map.serialize_entry("start", &self.start().timestamp())?;
        map.serialize_entry("end", &self.end().timestamp())?;
        map.serialize_entry("open", &self.is_open)?;
        map.serialize_entry("status", self.mark().unwrap_or("ok"))?;
        map.serialize_entry("error", &self.failure())?;
        if let Some(share) = &self.share {
            map.serialize_entry("context_tokens", &share.tokens)?;
            map.serialize_entry("context_calls", &share.calls)?;
            map.serialize_entry("context_cost_usd", &share.cost)?;
        }
        if let Some(miss) = &self.cache_miss {
            map.serialize_entry("cache_miss_tokens", &miss.tokens)?;
            map.serialize_entry("cache_miss_cost_usd", &miss.cost)?;
        }
        map.serialize_entry("attributes", &Pairs(&span.attributes))?;
        map.serialize_entry("events", &events)?;
        map.serialize_entry("links", &links)?;
        map.end()
    }
}

fn event(event: &Event) -> Value {
    let time = UnixTime::from_nanos(event.time_unix_nano).timestamp();
    json!({"name": event.name, "time": time, "attributes": Pairs(&event.attributes)})
}

fn link(link: &Link) -> Value {
    json!({"span_id": hex::encode(&link.span_id), "attributes": Pairs(&link.attributes)})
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
