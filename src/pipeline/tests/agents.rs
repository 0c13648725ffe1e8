//! What holds for every agent, and a file for what is special to each.

mod claude_code;
mod codex;
mod qwen_code;
