//! One of an agent's own spans, read in place.

use serde::{Deserialize, Serialize};

use super::record::time_field;
use crate::otlp::attributes::Attributes;
use crate::otlp::{span as tag, wire};
use crate::time::UnixTime;

/// The id of a native span, which is none of our spans' ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct NativeId(u64);

impl NativeId {
    pub(super) fn of(bytes: &[u8]) -> Option<Self> {
        let id = u64::from_be_bytes(bytes.try_into().ok()?);
        (id != 0).then_some(Self(id))
    }
}

pub struct NativeSpan<'a> {
    pub name: &'a str,
    pub id: NativeId,
    pub parent: Option<NativeId>,
    pub start: UnixTime,
    pub end: UnixTime,
    /// Empty unless it failed.
    pub status_message: &'a str,
    pub attributes: Attributes<'a>,
}

impl<'a> NativeSpan<'a> {
    /// `None` if it lacks its id or its times.
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        let start = time_field(bytes, tag::START_TIME)?;
        let status_message = wire::first(wire::first(bytes, tag::STATUS), tag::STATUS_MESSAGE);
        Some(Self {
            name: str::from_utf8(wire::first(bytes, tag::NAME)).ok()?,
            id: NativeId::of(wire::first(bytes, tag::SPAN_ID))?,
            parent: NativeId::of(wire::first(bytes, tag::PARENT_SPAN_ID)),
            start,
            end: time_field(bytes, tag::END_TIME)?.max(start),
            status_message: str::from_utf8(status_message).unwrap_or_default(),
            attributes: Attributes::of(bytes, tag::ATTRIBUTES),
        })
    }
}
