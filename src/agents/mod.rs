//! What each agent sends, and how it is set up.

pub mod gemini;
pub mod process;
