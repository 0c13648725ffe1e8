//! What a person can ask to have deleted, and what they are told of it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::time::UnixTime;

/// When each session that the store has anything of was last active, by id.
pub type Inventory = BTreeMap<String, UnixTime>;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Deletion {
    Sessions(BTreeSet<String>),
    /// Also the records that belong to no session, and the stores that were set aside as damaged.
    Everything,
}

#[derive(Serialize, Deserialize)]
pub struct Deleted {
    /// Taken out of the backlog. A record counts once for each destination.
    pub records: u64,
    /// Stores that were set aside, and may still hold a copy.
    pub damaged_files: Vec<PathBuf>,
}

impl Deletion {
    pub fn covers(&self, id: &str) -> bool {
        match self {
            Self::Sessions(ids) => ids.contains(id),
            Self::Everything => true,
        }
    }
}
