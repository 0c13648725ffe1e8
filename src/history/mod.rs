//! Stored sessions as people ask about them. The pages and the commands both show what is worked out here.
//!
//! A [`Selection`] answers questions about many sessions, and a [`Tree`] those about one.

pub mod arguments;
pub mod context;
mod details;
pub mod edits;
mod failures;
mod findings;
mod json;
mod node;
mod section;
mod selection;
mod summary;
pub mod time_spent;
pub mod transcript;
mod tree;
mod turns;
mod usage;

pub use crate::store::spans::Kind;
pub use failures::{Callee, CommonError, Failures};
pub use findings::Finding;
pub use json::plain;
pub use node::Node;
pub use section::Section;
pub use selection::{Listed, Order, Selection};
pub use tree::Tree;
pub use usage::{Group, Grouping};
