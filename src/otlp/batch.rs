//! The outline that all signals share: a request holds resources, which hold scopes, which hold
//! records. A record is a span, a log record or a metric.

use std::ops::Range;

use super::wire::{self, Fields, Value};

const GROUPS: u64 = 1;
/// A group's resource, or a scope group's scope.
const HEAD: u64 = 1;
/// A group's scope groups, or a scope group's records.
const CHILDREN: u64 = 2;
pub const SCOPE_NAME: u64 = 1;
pub const SCOPE_VERSION: u64 = 2;

/// One resource with its records.
#[derive(Clone, Copy)]
pub struct Group<'a>(&'a [u8]);

pub fn groups(request: &[u8]) -> impl Iterator<Item = Group<'_>> {
    wire::all(request, GROUPS).map(Group)
}

pub fn count(request: &[u8]) -> u64 {
    groups(request).map(Group::count).sum()
}

/// A request of one resource and one scope.
pub fn build<'a>(resource: &[u8], scope: &[u8], records: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut written = Vec::new();
    for record in records {
        put_record(record, &mut written);
    }
    of_scopes(resource, &[(scope.to_vec(), written)])
}

/// A request of one resource. Each scope comes with its records, as [`put_record`] wrote them.
pub fn of_scopes(resource: &[u8], scopes: &[(Vec<u8>, Vec<u8>)]) -> Vec<u8> {
    let size = scopes.iter().map(|(_, records)| records.len()).sum();
    let mut out = Vec::with_capacity(size + size / 8 + resource.len());
    wire::put_message_of_about(size, &mut out, GROUPS, |out| {
        Value::Bytes(resource).put(HEAD, out);
        for (scope, records) in scopes {
            wire::put_message_of_about(records.len(), out, CHILDREN, |out| {
                Value::Bytes(scope).put(HEAD, out);
                out.extend_from_slice(records);
            });
        }
    });
    out
}

/// Two requests with half of the records each, or `None` for a single record.
pub fn split(request: &[u8]) -> Option<[Vec<u8>; 2]> {
    let total = count(request);
    if total <= 1 {
        return None;
    }
    let middle = total / 2;
    Some([slice(request, 0..middle), slice(request, middle..total)])
}

/// A request with only the records at these positions.
fn slice(request: &[u8], wanted: Range<u64>) -> Vec<u8> {
    let mut out = Vec::new();
    let mut position = 0;
    for group in groups(request) {
        let group_end = position + group.count();
        if position < wanted.end && wanted.start < group_end {
            group.copy(group.resource(), &mut out, |record, out| {
                if wanted.contains(&position) {
                    put_record(record, out);
                }
                position += 1;
            });
        }
        position = group_end;
    }
    out
}

/// For the `each` of [`Group::copy`].
pub fn put_record(record: &[u8], out: &mut Vec<u8>) {
    Value::Bytes(record).put(CHILDREN, out);
}

/// The same for a record that `fill` changes.
pub fn put_changed(record: &[u8], out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>)) {
    wire::put_message_of_about(record.len(), out, CHILDREN, fill);
}

impl<'a> Group<'a> {
    pub fn resource(self) -> &'a [u8] {
        wire::first(self.0, HEAD)
    }

    pub fn records(self) -> impl Iterator<Item = &'a [u8]> {
        wire::all(self.0, CHILDREN).flat_map(|scope| wire::all(scope, CHILDREN))
    }

    pub fn size(self) -> usize {
        self.0.len()
    }

    pub fn count(self) -> u64 {
        self.records().count() as u64
    }

    /// Appends the group to the request in `out`, as it is.
    pub fn put(self, out: &mut Vec<u8>) {
        Value::Bytes(self.0).put(GROUPS, out);
    }

    /// Appends the group under another resource, with what `each` writes in place of its records.
    pub fn copy(self, resource: &[u8], out: &mut Vec<u8>, mut each: impl FnMut(&'a [u8], &mut Vec<u8>)) {
        wire::put_message_of_about(self.size(), out, GROUPS, |out| {
            Value::Bytes(resource).put(HEAD, out);
            for field in Fields(self.0).filter(|field| field.tag != HEAD) {
                match field.bytes(CHILDREN) {
                    Some(scope_group) => copy_scope_group(scope_group, out, &mut each),
                    None => out.extend_from_slice(field.raw),
                }
            }
        });
    }
}

fn copy_scope_group<'a>(
    scope_group: &'a [u8],
    out: &mut Vec<u8>,
    each: &mut impl FnMut(&'a [u8], &mut Vec<u8>),
) {
    wire::put_message_of_about(scope_group.len(), out, CHILDREN, |out| {
        for field in Fields(scope_group) {
            match field.bytes(CHILDREN) {
                Some(record) => each(record, out),
                None => out.extend_from_slice(field.raw),
            }
        }
    });
}

/// The instrumentation scope of what this daemon makes.
pub fn own_scope() -> Vec<u8> {
    let mut scope = Vec::new();
    Value::Bytes(env!("CARGO_PKG_NAME").as_bytes()).put(SCOPE_NAME, &mut scope);
    Value::Bytes(env!("CARGO_PKG_VERSION").as_bytes()).put(SCOPE_VERSION, &mut scope);
    scope
}
