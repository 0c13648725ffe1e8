//! The attributes that [`super::ForwardContent::Strip`] lets pass. No other text does.

use std::borrow::Cow;
use std::sync::OnceLock;

use crate::otlp::rewrite::Filter;

pub struct Allowlist {
    keys: &'static str,
    sorted: OnceLock<Vec<&'static [u8]>>,
}

impl Allowlist {
    /// From keys with white space between them.
    pub const fn new(keys: &'static str) -> Self {
        Self { keys, sorted: OnceLock::new() }
    }

    pub fn contains(&self, key: &[u8]) -> bool {
        let sorted = self.sorted.get_or_init(|| {
            let mut keys: Vec<_> = self.keys.split_whitespace().map(str::as_bytes).collect();
            keys.sort_unstable();
            keys
        });
        sorted.binary_search(&key).is_ok()
    }
}

impl Filter for Allowlist {
    fn keeps_unknown(&self) -> bool {
        false
    }

    fn keeps_attribute(&self, key: &[u8]) -> bool {
        self.contains(key)
    }

    fn text<'t>(&self, key: Option<&[u8]>, text: &'t str) -> Option<Cow<'t, str>> {
        key.map(|_| text.into())
    }
}
