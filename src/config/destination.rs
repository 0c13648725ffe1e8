//! A collector, as the settings describe it.

use std::num::NonZeroU64;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::value::{Address, Choice, Headers, Table};
use crate::otlp::Signal;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Deserialize, Serialize)]
pub enum Protocol {
    #[default]
    #[value(name = "http/protobuf")]
    #[serde(rename = "http/protobuf")]
    Protobuf,
    #[value(name = "http/json")]
    #[serde(rename = "http/json")]
    Json,
    #[serde(rename = "grpc")]
    Grpc,
}

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Compression {
    #[default]
    None,
    Gzip,
}

/// One entry of `[[destinations]]`.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Destination {
    pub(super) name: String,
    pub(super) endpoint: Address,
    pub(super) signals: Option<Vec<Signal>>,
    #[serde(default)]
    pub(super) protocol: Protocol,
    #[serde(default)]
    pub(super) headers: Headers,
    #[serde(default)]
    pub(super) compression: Compression,
    pub(super) timeout_ms: Option<NonZeroU64>,
    pub(super) certificate: Option<PathBuf>,
    pub(super) client_certificate: Option<PathBuf>,
    pub(super) client_key: Option<PathBuf>,
}

impl Choice for Protocol {}
impl Choice for Compression {}
impl Table for Destination {}
