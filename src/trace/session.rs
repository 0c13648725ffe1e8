//! One conversation. It has one trace for each stretch of activity, and its turn numbers run on.

use std::time::Duration;

use super::{Activity, Clock, EndReason, Fingerprint, Kind, Outcome, Seen, Span, SpanContext, SpanId};
use super::{Link, PastTurn, Tree, Turn};
use crate::time::UnixTime;

#[derive(Debug, Default)]
pub struct Session {
    pub id: String,
    pub setup: Setup,
    pub directory: Option<String>,
    /// What the directory is a checkout of.
    pub repository: Option<Repository>,
    /// The kind of sign-in that the latest record named.
    pub auth_type: Option<String>,
    /// The provider that the latest call named.
    pub provider: Option<String>,
    pub is_interactive: Option<bool>,
    pub turn_count: u32,
    pub clock: Clock,
    pub seen: Seen,
    pub tree: Tree,
    /// The root of the trace before the open one.
    pub previous_trace: Option<SpanContext>,
    pub turn_signal: Option<EndSignal>,
    pub end_signal: Option<EndSignal>,
    /// The silence after which the last turn was sent.
    pub turn_sent_after: Option<Duration>,
}

/// What the agent says about itself when it starts.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    pub model: Option<String>,
    pub approval_mode: Option<String>,
    pub is_sandboxed: Option<bool>,
    pub mcp_servers: Option<String>,
    pub logs_prompts: Option<bool>,
    pub user: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Repository {
    pub name: String,
    /// `None` where no branch is checked out.
    pub branch: Option<String>,
}

/// What a hook or a log record says is over.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Turn(EndReason),
    Session(EndReason),
}

/// Word that something ended at this time. The logs may be behind it.
#[derive(Clone, Copy, Debug)]
pub struct EndSignal {
    pub at: UnixTime,
    pub reason: EndReason,
    /// Another hook may yet send the agent back to work. It logs its hooks within this time.
    pub confirmed_within: Option<Duration>,
}

/// What a reader reports.
impl Session {
    /// Earlier turns stay open until they are [sent](Tree::send_turn).
    pub fn start_turn(&mut self, id: SpanId, at: UnixTime) {
        self.turn_count = self.turn_count.saturating_add(1);
        self.work_goes_on(at);
        let turn = self.new_turn(id, at, self.turn_count, Turn::default());
        self.tree.spans.push(turn);
    }

    /// Work has come for a turn that was sent. It ends as that did, until the reader says otherwise.
    pub fn continue_turn(&mut self, id: SpanId, at: UnixTime, past: &PastTurn) {
        let turn = Turn { prompt_id: past.prompt_id.clone(), is_continued: true, ..Turn::default() };
        let mut turn = self.new_turn(id, at, past.number, turn);
        turn.outcome = past.outcome.clone();
        turn.links.push(Link::ContinuesTurn(past.context));
        self.tree.spans.push(turn);
    }

    fn new_turn(&mut self, id: SpanId, at: UnixTime, number: u32, turn: Turn) -> Span {
        self.tree.make_room();
        let root = self.tree.root_context();
        let mut turn = Span::new(root.with_span(id), at, Kind::Turn(turn));
        if self.tree.trace_per_turn {
            turn.context = SpanContext::root(id);
        } else {
            turn.parent = Some(root.span);
            self.tree.note_work();
        }
        turn.scope = Some(root.span);
        turn.turn_number = Some(number);
        turn.outcome = Outcome::Ok;
        turn
    }

    /// The agent is at work, so an earlier signal did not end the turn.
    pub fn work_goes_on(&mut self, at: UnixTime) {
        self.turn_signal.take_if(|signal| signal.at <= at);
    }

    pub fn signal(&mut self, ending: Ending, at: UnixTime) {
        match ending {
            Ending::Turn(reason) => {
                // A hook is the stronger word, and the agent's own follows it at once.
                let was_by_hook = self.turn_signal.is_some_and(|signal| signal.reason == EndReason::Hook);
                let reason = if was_by_hook { EndReason::Hook } else { reason };
                self.turn_signal = Some(EndSignal { at, reason, confirmed_within: None });
            }
            Ending::Session(reason) => {
                // A hook runs for any end, so a reason that is known already says more.
                let reason = match self.end_signal {
                    Some(earlier) if reason == EndReason::Hook => earlier.reason,
                    _ => reason,
                };
                self.end_signal = Some(EndSignal { at, reason, confirmed_within: None });
            }
        }
    }
}

impl Session {
    pub fn is_open(&self) -> bool {
        self.tree.is_open() || self.turn_signal.is_some() || self.end_signal.is_some()
    }

    /// When the open trace began, if it has a turn or a model call.
    pub fn at_work_since(&self) -> Option<UnixTime> {
        let (session, rest) = self.tree.spans.split_first()?;
        let has_work = self.tree.has_work || rest.iter().any(Span::is_scope);
        has_work.then_some(session.start)
    }

    /// That of the busiest open turn.
    pub fn activity(&self) -> Option<Activity> {
        self.tree.open_turns().filter_map(Span::as_turn).map(|turn| turn.activity).max()
    }

    pub fn has_unfinished_turn(&self) -> bool {
        self.activity() > Some(Activity::Settled)
    }

    /// The number of the turn that an end signal is about, whose logs may not be here yet.
    pub fn ending_turn(&self) -> u32 {
        let is_logged = self.tree.latest_turn().is_some() && self.turn_signal.is_none();
        if is_logged { self.turn_count } else { self.turn_count.saturating_add(1) }
    }

    /// Whether a start at this time is a fresh one, so that the open trace must end first.
    pub fn is_restarted_at(&self, at: UnixTime, is_new_process: bool) -> bool {
        let is_after_end = self.end_signal.is_some_and(|signal| signal.at < at);
        let is_taken_over = is_new_process && self.tree.is_open() && self.clock.latest <= at;
        is_after_end || is_taken_over
    }

    /// Starts a trace, whose id comes from its first record, unless it goes under a span of another program.
    pub fn open(
        &mut self,
        first: Fingerprint,
        at: UnixTime,
        trace_per_turn: bool,
        parent: Option<SpanContext>,
    ) {
        let id = first.span_id("session");
        let context = parent.map_or(SpanContext::root(id), |parent| parent.with_span(id));
        let mut session = Span::new(context, at, Kind::Session(EndReason::Open));
        session.parent = parent.map(|parent| parent.span);
        session.outcome = Outcome::Ok;
        self.tree.spans.push(session);
        self.tree.trace_per_turn = trace_per_turn && parent.is_none();
    }

    /// Ends the open trace, whose turns have been sent.
    pub fn close(&mut self, reason: EndReason) {
        self.turn_signal = None;
        self.end_signal = None;
        self.turn_sent_after = None;
        if let Some(root) = self.tree.close(reason, self.previous_trace) {
            self.previous_trace = Some(root);
        }
    }
}
