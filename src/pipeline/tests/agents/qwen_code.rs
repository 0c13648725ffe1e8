//! What is special to Qwen Code.
