//! The binary, from outside: over its port, its command line and its files.

mod access;
mod agents;
mod config;
mod delivery;
mod doctor;
mod durability;
mod history;
mod import;
mod imports;
mod real_cli;
mod receiving;
mod restarts;
mod rig;
mod service;
mod setup;
#[path = "../support/mod.rs"]
mod support;
