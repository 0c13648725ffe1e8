//! `setup` and `doctor` for Claude Code.
