//! Edits JSON with comments, keeping all else as it is written.

use anyhow::{Result, anyhow};
use jsonc_parser::ParseOptions;
use jsonc_parser::cst::{CstInputValue, CstObject, CstRootNode};
use serde_json::{Value, json};

/// Comments are the one extension that agents read.
const DIALECT: ParseOptions = ParseOptions {
    allow_comments: true,
    allow_trailing_commas: false,
    allow_loose_object_property_names: false,
    allow_missing_commas: false,
    allow_single_quoted_strings: false,
    allow_hexadecimal_numbers: false,
    allow_unary_plus_numbers: false,
    allow_bare_decimal_point_numbers: false,
    allow_non_finite_numbers: false,
    allow_extended_string_escapes: false,
};

/// A tree to edit.
pub fn parse(text: &str) -> Result<CstRootNode> {
    CstRootNode::parse(text, &DIALECT).map_err(|error| anyhow!("{error}"))
}

/// Null for a text with no value.
pub fn parse_value(text: &str) -> Result<Value> {
    Ok(parse(text)?.to_serde_value().unwrap_or_default())
}

/// A member that has this value already keeps its spelling.
pub fn set(object: &CstObject, key: &str, value: &Value) {
    let Some(property) = object.get(key) else {
        object.append(key, to_input(value));
        return;
    };
    if property.to_serde_value().as_ref() != Some(value) {
        property.set_value(to_input(value));
    }
}

/// Gives a member the value that it has in `earlier`, or removes it if it has none there.
pub fn restore(object: &CstObject, key: &str, earlier: &Value) {
    if let Some(value) = earlier.get(key) {
        set(object, key, value);
    } else if let Some(property) = object.get(key) {
        property.remove();
    }
}

/// Removes an empty object or list, unless `earlier` has that member too.
pub fn remove_if_new_and_empty(object: &CstObject, key: &str, earlier: &Value) {
    let Some(property) = object.get(key) else { return };
    let is_new = earlier.get(key).is_none();
    let is_empty = property.to_serde_value().is_some_and(|value| value == json!({}) || value == json!([]));
    if is_new && is_empty {
        property.remove();
    }
}

pub(super) fn to_input(value: &Value) -> CstInputValue {
    match value {
        Value::Null => CstInputValue::Null,
        Value::Bool(flag) => CstInputValue::Bool(*flag),
        Value::Number(number) => CstInputValue::Number(number.to_string()),
        Value::String(text) => CstInputValue::String(text.clone()),
        Value::Array(items) => CstInputValue::Array(items.iter().map(to_input).collect()),
        Value::Object(members) => {
            CstInputValue::Object(members.iter().map(|(key, value)| (key.clone(), to_input(value))).collect())
        }
    }
}
