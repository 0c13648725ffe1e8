//! What `telemetry.outfile` holds: the JavaScript SDK's own objects, which this turns into OTLP.
//!
//! The files are large, so each object is read in one pass, and no tree is built of it. A value of
//! the wrong type costs that one field.

mod metrics;
mod record;
mod values;

use std::collections::HashSet;

use crate::agents::{SavedRecord, SavedTelemetry};
use crate::otlp::attributes::{KEY, RESOURCE_ATTRIBUTES};
use crate::otlp::json_text::{self, Cursor, Result};
use crate::otlp::wire::{self, Nest, Value};
use crate::otlp::{DecodeError, Request, Signal, batch};
use record::Record;
use values::Shared;

/// Every object repeats its resource, so the latest is remembered.
#[derive(Default)]
pub struct Outfile {
    resource_text: Vec<u8>,
    resource: Vec<u8>,
}

impl SavedTelemetry for Outfile {
    fn read(&mut self, object: &[u8]) -> std::result::Result<Option<SavedRecord>, DecodeError> {
        json_text::read(object, |json| self.read_object(json))
    }
}

impl Outfile {
    fn read_object(&mut self, json: &mut Cursor<'_>) -> Result<Option<SavedRecord>> {
        let mut shared = Shared::default();
        let mut record = Record::default();
        let mut scopes_of_metrics = None;
        let mut has_resource = false;
        json.members(|json, key| match public_name(key) {
            b"resource" => {
                has_resource = true;
                self.read_resource(json)
            }
            b"scopeMetrics" => {
                metrics::scopes(json, &mut shared).map(|scopes| scopes_of_metrics = Some(scopes))
            }
            name => record.read_member(name, json, &mut shared),
        })?;
        if !has_resource {
            return Ok(None);
        }
        let Some(scopes) = scopes_of_metrics else { return Ok(record.finish(&self.resource)) };
        let body = batch::of_scopes(&self.resource, &scopes);
        Ok(Some(SavedRecord::Other(Request { signal: Signal::Metrics, body })))
    }

    fn read_resource(&mut self, json: &mut Cursor<'_>) -> Result<()> {
        if json.peek() == Some(b'{') && json.take_text(&self.resource_text) {
            return Ok(());
        }
        let mut whole = json.clone();
        self.resource = resource(json)?;
        self.resource_text = whole.value_text()?.to_vec();
        Ok(())
    }
}

/// Releases differ in which fields are private.
fn public_name(key: &[u8]) -> &[u8] {
    key.strip_prefix(b"_").unwrap_or(key)
}

fn resource(json: &mut Cursor<'_>) -> Result<Vec<u8>> {
    let mut listed = Nest::with_capacity(0);
    let mut named = Vec::new();
    values::members(json, |json, key| match public_name(key) {
        b"rawAttributes" => values::elements(json, |json| put_listed_pair(json, &mut listed)),
        b"attributes" => values::attributes(json).map(|attributes| named = attributes),
        _ => json.skip(),
    })?;

    // The first of a resource's values for a key is the one that counts.
    let pairs = [listed.finish(), named].concat();
    let mut keys = HashSet::new();
    let mut resource = Vec::new();
    for pair in values::pairs(&pairs).filter(|pair| keys.insert(wire::first(pair, KEY))) {
        Value::Bytes(pair).put(RESOURCE_ATTRIBUTES, &mut resource);
    }
    Ok(resource)
}

/// From `["key", value]`.
fn put_listed_pair(json: &mut Cursor<'_>, out: &mut Nest) -> Result<()> {
    let mut key = None;
    values::elements(json, |json| match key.take() {
        None => values::text(json).map(|text| key = text),
        Some(key) => values::put_pair(&key, json, out),
    })
}
