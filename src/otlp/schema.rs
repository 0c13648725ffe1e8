//! OTLP's messages as data, so that one walk serves all three signals.
//!
//! Names and tags are those of opentelemetry-proto. A test holds them against its generated code.

use opentelemetry_proto::tonic::logs::v1::SeverityNumber;
use opentelemetry_proto::tonic::metrics::v1::AggregationTemporality;
use opentelemetry_proto::tonic::trace::v1::{span::SpanKind, status::StatusCode};

use super::Signal;
use Kind::*;

#[derive(Clone, Copy)]
pub enum Kind {
    /// A string that the program chose, such as a metric's name.
    Name,
    /// A string that may hold anything.
    Text,
    Binary,
    /// A trace or span id of this many bytes, in JSON as hex.
    Id(usize),
    Bool,
    Int64,
    Uint32,
    Uint64,
    Sint32,
    Fixed32,
    Fixed64,
    Sfixed64,
    Double,
    Enum(fn(&str) -> Option<i32>),
    Nested(&'static Message),
}

pub struct Field {
    pub tag: u64,
    pub name: &'static str,
    pub kind: Kind,
    pub repeated: bool,
}

pub struct Message(pub &'static [Field]);

impl Message {
    pub fn tagged(&self, tag: u64) -> Option<&'static Field> {
        self.0.iter().find(|field| field.tag == tag)
    }

    #[inline(always)]
    pub fn named(&self, name: &[u8]) -> Option<&'static Field> {
        self.0.iter().find(|field| field.name.as_bytes() == name)
    }

    pub fn is(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Field {
    /// Repeated numbers share one length-delimited field.
    pub fn is_packed(&self) -> bool {
        self.repeated && matches!(self.kind, Uint64 | Fixed64 | Double)
    }
}

pub fn request(signal: Signal) -> &'static Message {
    match signal {
        Signal::Traces => &TRACES,
        Signal::Logs => &LOGS,
        Signal::Metrics => &METRICS,
    }
}

/// `TAG "name": Kind`, with the kind in brackets if the field is repeated.
macro_rules! messages {
    ($($message:ident { $($tag:literal $name:literal: $kind:tt),* $(,)? })*) => {
        $(pub static $message: Message = Message(&[$(messages!(@field $tag $name $kind)),*]);)*
    };
    (@field $tag:literal $name:literal [$kind:tt]) => {
        Field { repeated: true, ..messages!(@field $tag $name $kind) }
    };
    (@field $tag:literal $name:literal (&$message:ident)) => {
        Field { tag: $tag, name: $name, kind: Nested(&$message), repeated: false }
    };
    (@field $tag:literal $name:literal $kind:ident) => {
        Field { tag: $tag, name: $name, kind: $kind, repeated: false }
    };
}

const TRACE_ID: Kind = Id(16);
const SPAN_ID: Kind = Id(8);
const SEVERITY: Kind = Enum(|name| Some(SeverityNumber::from_str_name(name)?.into()));
const TEMPORALITY: Kind = Enum(|name| Some(AggregationTemporality::from_str_name(name)?.into()));
const SPAN_KIND: Kind = Enum(|name| Some(SpanKind::from_str_name(name)?.into()));
const STATUS_CODE: Kind = Enum(|name| Some(StatusCode::from_str_name(name)?.into()));

messages! {
    ANY_VALUE {
        1 "stringValue": Text, 2 "boolValue": Bool, 3 "intValue": Int64, 4 "doubleValue": Double,
        5 "arrayValue": (&ARRAY), 6 "kvlistValue": (&KEY_VALUE_LIST), 7 "bytesValue": Binary,
        8 "stringValueStrindex": Uint32,
    }
    ARRAY { 1 "values": [(&ANY_VALUE)] }
    KEY_VALUE_LIST { 1 "values": [(&KEY_VALUE)] }
    KEY_VALUE { 1 "key": Name, 2 "value": (&ANY_VALUE), 3 "keyStrindex": Uint32 }
    RESOURCE {
        1 "attributes": [(&KEY_VALUE)], 2 "droppedAttributesCount": Uint32,
        3 "entityRefs": [(&ENTITY)],
    }
    ENTITY { 1 "schemaUrl": Name, 2 "type": Name, 3 "idKeys": [Name], 4 "descriptionKeys": [Name] }
    SCOPE {
        1 "name": Name, 2 "version": Name, 3 "attributes": [(&KEY_VALUE)],
        4 "droppedAttributesCount": Uint32,
    }

    LOGS { 1 "resourceLogs": [(&RESOURCE_LOGS)] }
    RESOURCE_LOGS { 1 "resource": (&RESOURCE), 2 "scopeLogs": [(&SCOPE_LOGS)], 3 "schemaUrl": Name }
    SCOPE_LOGS { 1 "scope": (&SCOPE), 2 "logRecords": [(&LOG_RECORD)], 3 "schemaUrl": Name }
    LOG_RECORD {
        1 "timeUnixNano": Fixed64, 2 "severityNumber": SEVERITY, 3 "severityText": Name,
        5 "body": (&ANY_VALUE), 6 "attributes": [(&KEY_VALUE)], 7 "droppedAttributesCount": Uint32,
        8 "flags": Fixed32, 9 "traceId": TRACE_ID, 10 "spanId": SPAN_ID,
        11 "observedTimeUnixNano": Fixed64, 12 "eventName": Name,
    }

    TRACES { 1 "resourceSpans": [(&RESOURCE_SPANS)] }
    RESOURCE_SPANS { 1 "resource": (&RESOURCE), 2 "scopeSpans": [(&SCOPE_SPANS)], 3 "schemaUrl": Name }
    SCOPE_SPANS { 1 "scope": (&SCOPE), 2 "spans": [(&SPAN)], 3 "schemaUrl": Name }
    SPAN {
        1 "traceId": TRACE_ID, 2 "spanId": SPAN_ID, 3 "traceState": Text, 4 "parentSpanId": SPAN_ID,
        5 "name": Name, 6 "kind": SPAN_KIND, 7 "startTimeUnixNano": Fixed64,
        8 "endTimeUnixNano": Fixed64, 9 "attributes": [(&KEY_VALUE)],
        10 "droppedAttributesCount": Uint32, 11 "events": [(&EVENT)], 12 "droppedEventsCount": Uint32,
        13 "links": [(&LINK)], 14 "droppedLinksCount": Uint32, 15 "status": (&STATUS),
        16 "flags": Fixed32,
    }
    EVENT {
        1 "timeUnixNano": Fixed64, 2 "name": Name, 3 "attributes": [(&KEY_VALUE)],
        4 "droppedAttributesCount": Uint32,
    }
    LINK {
        1 "traceId": TRACE_ID, 2 "spanId": SPAN_ID, 3 "traceState": Text,
        4 "attributes": [(&KEY_VALUE)], 5 "droppedAttributesCount": Uint32, 6 "flags": Fixed32,
    }
    STATUS { 2 "message": Text, 3 "code": STATUS_CODE }

    METRICS { 1 "resourceMetrics": [(&RESOURCE_METRICS)] }
    RESOURCE_METRICS {
        1 "resource": (&RESOURCE), 2 "scopeMetrics": [(&SCOPE_METRICS)], 3 "schemaUrl": Name,
    }
    SCOPE_METRICS { 1 "scope": (&SCOPE), 2 "metrics": [(&METRIC)], 3 "schemaUrl": Name }
    METRIC {
        1 "name": Name, 2 "description": Name, 3 "unit": Name, 5 "gauge": (&GAUGE), 7 "sum": (&SUM),
        9 "histogram": (&HISTOGRAM), 10 "exponentialHistogram": (&EXPONENTIAL_HISTOGRAM),
        11 "summary": (&SUMMARY), 12 "metadata": [(&KEY_VALUE)],
    }
    GAUGE { 1 "dataPoints": [(&NUMBER_POINT)] }
    SUM {
        1 "dataPoints": [(&NUMBER_POINT)], 2 "aggregationTemporality": TEMPORALITY,
        3 "isMonotonic": Bool,
    }
    HISTOGRAM { 1 "dataPoints": [(&HISTOGRAM_POINT)], 2 "aggregationTemporality": TEMPORALITY }
    EXPONENTIAL_HISTOGRAM {
        1 "dataPoints": [(&EXPONENTIAL_POINT)], 2 "aggregationTemporality": TEMPORALITY,
    }
    SUMMARY { 1 "dataPoints": [(&SUMMARY_POINT)] }
    NUMBER_POINT {
        2 "startTimeUnixNano": Fixed64, 3 "timeUnixNano": Fixed64, 4 "asDouble": Double,
        5 "exemplars": [(&EXEMPLAR)], 6 "asInt": Sfixed64, 7 "attributes": [(&KEY_VALUE)],
        8 "flags": Uint32,
    }
    HISTOGRAM_POINT {
        2 "startTimeUnixNano": Fixed64, 3 "timeUnixNano": Fixed64, 4 "count": Fixed64,
        5 "sum": Double, 6 "bucketCounts": [Fixed64], 7 "explicitBounds": [Double],
        8 "exemplars": [(&EXEMPLAR)], 9 "attributes": [(&KEY_VALUE)], 10 "flags": Uint32,
        11 "min": Double, 12 "max": Double,
    }
    EXPONENTIAL_POINT {
        1 "attributes": [(&KEY_VALUE)], 2 "startTimeUnixNano": Fixed64, 3 "timeUnixNano": Fixed64,
        4 "count": Fixed64, 5 "sum": Double, 6 "scale": Sint32, 7 "zeroCount": Fixed64,
        8 "positive": (&BUCKETS), 9 "negative": (&BUCKETS), 10 "flags": Uint32,
        11 "exemplars": [(&EXEMPLAR)], 12 "min": Double, 13 "max": Double, 14 "zeroThreshold": Double,
    }
    BUCKETS { 1 "offset": Sint32, 2 "bucketCounts": [Uint64] }
    SUMMARY_POINT {
        2 "startTimeUnixNano": Fixed64, 3 "timeUnixNano": Fixed64, 4 "count": Fixed64,
        5 "sum": Double, 6 "quantileValues": [(&QUANTILE)], 7 "attributes": [(&KEY_VALUE)],
        8 "flags": Uint32,
    }
    QUANTILE { 1 "quantile": Double, 2 "value": Double }
    EXEMPLAR {
        2 "timeUnixNano": Fixed64, 3 "asDouble": Double, 4 "spanId": SPAN_ID, 5 "traceId": TRACE_ID,
        6 "asInt": Sfixed64, 7 "filteredAttributes": [(&KEY_VALUE)],
    }
}
