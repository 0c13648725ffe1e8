//! What Gemini CLI has in common with its fork, Qwen Code.

pub mod messages;
pub mod request_text;
pub mod settings;
pub mod tool_request;
