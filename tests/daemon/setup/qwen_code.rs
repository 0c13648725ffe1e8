//! `setup` and `doctor` for Qwen Code.
