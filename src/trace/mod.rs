//! Sessions as trees of spans. It has no I/O and no clock, and knows no agent.
//!
//! An agent's reader reports what happened by calling the methods of [`Session`] and its [`Tree`],
//! and names each turn, subagent, model call and tool by its [`SpanId`]. Whatever it reports:
//!
//! - each span is sent once, under an id that the agent's records determine;
//! - its parent is sent by the end of the session;
//! - it has its true times and lies inside its turn, and the totals of a turn or session are the sum of its calls;
//! - the state is bounded, and holds no more of any text than a span will.

mod attributes;
mod clock;
mod encode;
mod ids;
pub mod names;
mod prices;
mod profile;
mod seen;
mod sending;
mod session;
mod span;
mod span_events;
mod timers;
mod tree;
mod usage;

pub use clock::{Clock, LEAST_STEP, Timing};
pub use encode::{Encoder, Style};
pub use ids::{Fingerprint, SpanContext, SpanId, TraceId, derive};
pub use prices::{InputRates, Price, Prices};
pub use profile::Profile;
pub use seen::{Seen, Sighting};
pub use session::{EndSignal, Ending, Repository, Session, Setup};
pub use span::*;
pub use span_events::HeldEvent;
pub use timers::{Liveness, Timeouts, Timers};
pub use tree::{MAX_PER_SPAN, Tree};
pub use usage::{Totals, Usage};
