//! What is special to Claude Code.
