//! What is special to Codex.
