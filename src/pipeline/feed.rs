//! Where records come from. The sessions of each feed are stored under keys of their own.

const IMPORT_PREFIX: &str = "\u{1}import/";

#[derive(Clone, Copy, PartialEq)]
pub enum Feed {
    Live,
    /// One run of `import`. Its silences are those between its records.
    Import(u64),
}

impl Feed {
    pub(super) fn key(self, session_id: &str) -> String {
        match self {
            Self::Live => session_id.to_owned(),
            Self::Import(run) => format!("{IMPORT_PREFIX}{run}/{session_id}"),
        }
    }

    /// The reverse of [`Self::key`].
    pub(super) fn session_id(key: &str) -> &str {
        let run_and_id = key.strip_prefix(IMPORT_PREFIX).and_then(|rest| rest.split_once('/'));
        run_and_id.map_or(key, |(_, id)| id)
    }

    pub(super) fn owns(self, key: &str) -> bool {
        match self {
            Self::Live => !key.starts_with(IMPORT_PREFIX),
            Self::Import(_) => key.starts_with(&self.key("")),
        }
    }
}
