//! What `telemetry.outfile` holds: the JavaScript SDK's own objects, which this turns into OTLP/JSON.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::log::DETAILS;
use crate::agents::SavedRecord;

/// What the CLI writes for an object that it has written already in the same record.
const CIRCULAR: &str = "[Circular]";

pub fn convert(object: &mut Value) -> Option<SavedRecord> {
    uncircle(object, &mut HashMap::new());
    let resource = object.get("resource")?;
    let listed = list(&resource["_rawAttributes"]).filter_map(|pair| Some((pair[0].as_str()?, &pair[1])));
    let resource = json!({"attributes": key_values(listed.chain(members(either(resource, "attributes"))))});
    let own_scope = scope(&object["instrumentationScope"]);
    if object.get("scopeMetrics").is_some() {
        let group = |group: &Value| json!({"scope": scope(&group["scope"]), "metrics": each(&group["metrics"], metric)});
        Some(SavedRecord::Other(
            json!({"resourceMetrics": [{"resource": resource, "scopeMetrics": each(&object["scopeMetrics"], group)}]}),
        ))
    } else if object.get("startTime").is_some() {
        let spans = json!([{"scope": own_scope, "spans": [span(object)]}]);
        Some(SavedRecord::Other(json!({"resourceSpans": [{"resource": resource, "scopeSpans": spans}]})))
    } else {
        let adds_to_earlier = object["attributes"]["event.name"] == DETAILS;
        either(object, "hrTime").is_array().then(|| SavedRecord::Log {
            resource,
            scope: own_scope,
            record: log(object),
            adds_to_earlier,
        })
    }
}

/// Puts back the latest list or object that stood under the same key.
fn uncircle(value: &mut Value, latest: &mut HashMap<String, Value>) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| uncircle(item, latest)),
        Value::Object(members) => {
            for (key, member) in members {
                if *member == CIRCULAR
                    && let Some(earlier) = latest.get(key)
                {
                    member.clone_from(earlier);
                } else if member.is_array() && member[0].is_number()
                    || key == "attributes" && member.is_object()
                {
                    latest.insert(key.clone(), member.clone());
                } else {
                    uncircle(member, latest);
                }
            }
        }
        _ => {}
    }
}

/// Releases differ in which fields are private.
fn either<'a>(object: &'a Value, name: &str) -> &'a Value {
    object.get(name).unwrap_or_else(|| &object[format!("_{name}")])
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn each(values: &Value, convert: impl Fn(&Value) -> Value) -> Value {
    list(values).map(convert).collect()
}

fn members(value: &Value) -> impl Iterator<Item = (&str, &Value)> {
    value.as_object().into_iter().flatten().map(|(key, value)| (&**key, value))
}

fn key_values<'a>(pairs: impl Iterator<Item = (&'a str, &'a Value)>) -> Value {
    let mut kept: Vec<(&str, &Value)> = Vec::new();
    for (key, value) in pairs.filter(|(_, value)| !value.is_null()).take(1024) {
        // The first of a resource's values for a key is the one that counts.
        if kept.iter().all(|(known, _)| *known != key) {
            kept.push((key, value));
        }
    }
    kept.into_iter().map(|(key, value)| json!({"key": key, "value": any_value(value)})).collect()
}

fn attributes(object: &Value) -> Value {
    key_values(members(&object["attributes"]))
}

fn any_value(value: &Value) -> Value {
    match value {
        Value::Null => json!({}),
        Value::Bool(_) => json!({"boolValue": value}),
        Value::Number(number) if number.is_i64() => json!({"intValue": value}),
        Value::Number(_) => json!({"doubleValue": value}),
        Value::String(_) => json!({"stringValue": value}),
        Value::Array(_) => json!({"arrayValue": {"values": each(value, any_value)}}),
        Value::Object(_) => json!({"kvlistValue": {"values": key_values(members(value))}}),
    }
}

/// From `[seconds, nanoseconds]`.
fn time(pair: &Value) -> Option<u64> {
    pair[0].as_u64()?.checked_mul(1_000_000_000)?.checked_add(pair[1].as_f64()? as u64)
}

fn scope(scope: &Value) -> Value {
    json!({"name": scope["name"], "version": scope["version"]})
}

fn log(log: &Value) -> Value {
    let context = either(log, "spanContext");
    json!({
        "timeUnixNano": time(either(log, "hrTime")),
        "observedTimeUnixNano": time(either(log, "hrTimeObserved")),
        "severityNumber": either(log, "severityNumber"),
        "severityText": either(log, "severityText"),
        "body": any_value(either(log, "body")),
        "attributes": attributes(log),
        "flags": context["traceFlags"], "traceId": context["traceId"], "spanId": context["spanId"],
    })
}

fn span(span: &Value) -> Value {
    let context = either(span, "spanContext");
    let event = |event: &Value| json!({"timeUnixNano": time(&event["time"]), "name": event["name"], "attributes": attributes(event)});
    let link = |link: &Value| json!({"traceId": link["context"]["traceId"], "spanId": link["context"]["spanId"], "attributes": attributes(link)});
    json!({
        "traceId": context["traceId"], "spanId": context["spanId"], "parentSpanId": span["parentSpanContext"]["spanId"],
        "name": span["name"],
        // OTLP keeps zero for an unspecified kind.
        "kind": span["kind"].as_u64().map(|kind| kind.saturating_add(1)),
        "startTimeUnixNano": time(&span["startTime"]), "endTimeUnixNano": time(&span["endTime"]),
        "attributes": attributes(span), "events": each(&span["events"], event), "links": each(&span["links"], link),
        "status": span["status"],
    })
}

fn metric(metric: &Value) -> Value {
    let descriptor = &metric["descriptor"];
    let number = if descriptor["valueType"] == 0 { "asInt" } else { "asDouble" };
    let point = |point: &Value| {
        let (value, buckets) = (&point["value"], &point["value"]["buckets"]);
        json!({
            "attributes": attributes(point),
            "startTimeUnixNano": time(&point["startTime"]), "timeUnixNano": time(&point["endTime"]),
            number: value.as_number(),
            "count": value["count"], "sum": value["sum"], "min": value["min"], "max": value["max"],
            "bucketCounts": buckets["counts"], "explicitBounds": buckets["boundaries"],
        })
    };
    let kind = match metric["dataPointType"].as_u64() {
        Some(0) => "histogram",
        Some(3) => "sum",
        _ => "gauge",
    };
    let temporality =
        metric["aggregationTemporality"].as_u64().map(|temporality| temporality.saturating_add(1));
    json!({
        "name": descriptor["name"], "description": descriptor["description"], "unit": descriptor["unit"],
        kind: {"dataPoints": each(&metric["dataPoints"], point), "aggregationTemporality": temporality, "isMonotonic": metric["isMonotonic"]},
    })
}
