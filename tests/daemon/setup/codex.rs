//! `setup` and `doctor` for Codex.
