//! One export of all metrics.

use super::values::{self, Shared, SharedKey};
use crate::otlp::batch;
use crate::otlp::json_text::{self, Cursor, Result};
use crate::otlp::metric as tag;
use crate::otlp::wire::{self, Value};

// The SDK's `DataPointType`. Any other is taken for a gauge.
const HISTOGRAM: u8 = 0;
const SUM: u8 = 3;
/// The SDK's `ValueType` for whole numbers.
const INTEGER: u8 = 0;

/// Its points are written last, because their form depends on its other members.
#[derive(Default)]
struct Metric<'a> {
    /// The encoded name, description and unit.
    heading: Vec<u8>,
    value_type: Option<u8>,
    point_type: Option<u8>,
    temporality: Option<u64>,
    is_monotonic: Option<bool>,
    points: Vec<Point<'a>>,
}

#[derive(Default)]
struct Point<'a> {
    attributes: Vec<u8>,
    start: Option<u64>,
    end: Option<u64>,
    /// As it is written.
    number: &'a [u8],
    /// The encoded fields that only a histogram's point has.
    histogram: Vec<u8>,
}

/// For [`batch::of_scopes`].
pub fn scopes<'a>(json: &mut Cursor<'a>, shared: &mut Shared<'a>) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
    let mut scopes = Vec::new();
    values::elements(json, |json| {
        let mut scope = Vec::new();
        let mut metrics = Vec::new();
        values::members(json, |json, key| match key {
            b"scope" => values::scope(json).map(|read| scope = read),
            b"metrics" => values::elements(json, |json| {
                batch::put_record(&Metric::read(json, shared)?.encode(), &mut metrics);
                Ok(())
            }),
            _ => json.skip(),
        })?;
        scopes.push((scope, metrics));
        Ok(())
    })?;
    Ok(scopes)
}

impl<'a> Metric<'a> {
    fn read(json: &mut Cursor<'a>, shared: &mut Shared<'a>) -> Result<Self> {
        let mut metric = Self::default();
        values::members(json, |json, key| {
            match key {
                b"descriptor" => metric.read_descriptor(json)?,
                b"dataPointType" => metric.point_type = values::word(json)?,
                b"aggregationTemporality" => metric.temporality = values::enumerated(json)?,
                b"isMonotonic" => metric.is_monotonic = values::word(json)?,
                b"dataPoints" => values::elements(json, |json| {
                    Point::read(json, shared).map(|point| metric.points.push(point))
                })?,
                _ => json.skip()?,
            }
            Ok(())
        })?;
        Ok(metric)
    }

    fn read_descriptor(&mut self, json: &mut Cursor<'a>) -> Result<()> {
        values::members(json, |json, key| match key {
            b"name" => values::put_text(json, tag::NAME, &mut self.heading),
            b"description" => values::put_text(json, tag::DESCRIPTION, &mut self.heading),
            b"unit" => values::put_text(json, tag::UNIT, &mut self.heading),
            b"valueType" => values::word(json).map(|value_type| self.value_type = value_type),
            _ => json.skip(),
        })
    }

    fn encode(&self) -> Vec<u8> {
        let kind = match self.point_type {
            Some(HISTOGRAM) => tag::HISTOGRAM,
            Some(SUM) => tag::SUM,
            _ => tag::GAUGE,
        };
        let mut out = self.heading.clone();
        wire::put_message(&mut out, kind, |out| {
            for point in &self.points {
                wire::put_message_of_about(point.attributes.len(), out, tag::POINTS, |out| {
                    self.put_point(point, out);
                });
            }
            if let Some(temporality) = self.temporality.filter(|_| kind != tag::GAUGE) {
                Value::Varint(temporality).put(tag::TEMPORALITY, out);
            }
            if let Some(is_monotonic) = self.is_monotonic.filter(|_| kind == tag::SUM) {
                Value::Varint(is_monotonic.into()).put(tag::IS_MONOTONIC, out);
            }
        });
        out
    }

    fn put_point(&self, point: &Point<'_>, out: &mut Vec<u8>) {
        values::put_time(point.start, tag::START_TIME, out);
        values::put_time(point.end, tag::TIME, out);
        if self.point_type == Some(HISTOGRAM) {
            out.extend_from_slice(&point.histogram);
            return values::put_attributes(&point.attributes, tag::HISTOGRAM_ATTRIBUTES, out);
        }
        values::put_attributes(&point.attributes, tag::NUMBER_ATTRIBUTES, out);
        // JavaScript has no other kind of number.
        let Some(number) = values::parse_number(point.number) else { return };
        if self.value_type == Some(INTEGER) {
            Value::Fixed64(number as i64 as u64).put(tag::AS_INT, out);
        } else {
            Value::Fixed64(number.to_bits()).put(tag::AS_DOUBLE, out);
        }
    }
}

impl<'a> Point<'a> {
    fn read(json: &mut Cursor<'a>, shared: &mut Shared<'a>) -> Result<Self> {
        let mut point = Self::default();
        values::members(json, |json, key| {
            match key {
                b"attributes" => {
                    point.attributes = shared.read(SharedKey::Attributes, json, values::attributes)?
                }
                b"startTime" => point.start = shared.read(SharedKey::StartTime, json, values::time)?,
                b"endTime" => point.end = shared.read(SharedKey::EndTime, json, values::time)?,
                b"value" if json.peek() == Some(b'{') => put_histogram(json, shared, &mut point.histogram)?,
                b"value" => point.number = json.value_text()?,
                _ => json.skip()?,
            }
            Ok(())
        })?;
        Ok(point)
    }
}

fn put_histogram<'a>(json: &mut Cursor<'a>, shared: &mut Shared<'a>, out: &mut Vec<u8>) -> Result<()> {
    json.members(|json, key| {
        let (tag, bits) = match key {
            b"count" => (tag::COUNT, count(json)?),
            b"sum" => (tag::TOTAL, real_bits(json)?),
            b"min" => (tag::MIN, real_bits(json)?),
            b"max" => (tag::MAX, real_bits(json)?),
            b"buckets" => return put_buckets(json, shared, out),
            _ => return json.skip(),
        };
        if let Some(bits) = bits {
            Value::Fixed64(bits).put(tag, out);
        }
        Ok(())
    })
}

fn put_buckets<'a>(json: &mut Cursor<'a>, shared: &mut Shared<'a>, out: &mut Vec<u8>) -> Result<()> {
    values::members(json, |json, key| {
        let (tag, list) = match key {
            b"boundaries" => {
                (tag::BOUNDS, shared.read(SharedKey::Boundaries, json, |json| packed(json, real_bits))?)
            }
            b"counts" => {
                (tag::BUCKET_COUNTS, shared.read(SharedKey::Counts, json, |json| packed(json, count))?)
            }
            _ => return json.skip(),
        };
        Value::Bytes(&list).put(tag, out);
        Ok(())
    })
}

fn packed(json: &mut Cursor<'_>, read: fn(&mut Cursor<'_>) -> Result<Option<u64>>) -> Result<Vec<u8>> {
    let mut list = Vec::with_capacity(16 * size_of::<u64>());
    values::elements(json, |json| {
        if let Some(bits) = read(json)? {
            Value::Fixed64(bits).put_packed(&mut list);
        }
        Ok(())
    })?;
    Ok(list)
}

fn real_bits(json: &mut Cursor<'_>) -> Result<Option<u64>> {
    Ok(values::number(json)?.map(f64::to_bits))
}

fn count(json: &mut Cursor<'_>) -> Result<Option<u64>> {
    json.value_text().map(json_text::digits)
}
