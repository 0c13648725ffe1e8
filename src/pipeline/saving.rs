//! Saves the sessions that a step has loaded. Their finished spans go into the history and the outbox.

use std::mem;
use std::time::Duration;

use super::deadlines::Watch;
use super::restoring::origin_of;
use super::step::{Loaded, Step, liveness};
use super::{Feed, repository};
use crate::agents::Tracker;
use crate::otlp::attributes::resource_with;
use crate::otlp::{Signal, batch};
use crate::privacy::PREVIEW_CHARS;
use crate::store::history::Progress;
use crate::store::{Body, Result};
use crate::text::{abridge, format};
use crate::trace::{Liveness, Outcome, Span, names};

/// An import that has been silent this long has died.
const IMPORT_TIMEOUT: Duration = Duration::from_secs(10 * 60);
const MAX_RECENT: usize = 4;

impl Step<'_, '_> {
    pub(super) fn save_loaded(&mut self) -> Result<()> {
        for (key, mut loaded) in mem::take(&mut self.loaded) {
            let finished = mem::take(&mut loaded.tracker.session.tree.finished);
            let is_imported = !Feed::Live.owns(&key);
            // The branch that is checked out now says nothing about a recording.
            if !is_imported && finished.iter().any(Span::is_scope) {
                loaded.tracker.session.repository = repository::of(&loaded.tracker, &self.rules.policy);
            }
            let tracker = &loaded.tracker;
            let request = self.encode(tracker, &finished);
            let request = Body::new(&request);
            self.record(tracker, &finished, &request, is_imported)?;
            self.enqueue(Signal::Traces, &request, None)?;
            self.txn.save_session(&key, tracker, self.now.wall)?;

            if !is_imported {
                let lines = finished.iter().filter_map(|span| turn_line(&tracker.session.id, span));
                self.effects.log_lines.extend(lines);
            }
            self.watch(&key, &loaded);
            if tracker.session.is_open() {
                self.recent.truncate(MAX_RECENT - 1);
                self.recent.push_front((key, loaded.tracker));
            }
        }
        Ok(())
    }

    /// The spans as a request.
    fn encode(&self, tracker: &Tracker, spans: &[Span]) -> Vec<u8> {
        if spans.is_empty() {
            return Vec::new();
        }
        let mut own = vec![(names::SESSION_ID, &*tracker.session.id)];
        if let Some(directory) = &tracker.session.directory {
            own.push((names::WORKING_DIRECTORY, directory));
        }
        let resource = self.rules.extend_resource(&resource_with(&tracker.sender.resource, &own));
        let encoder = tracker.encoder(self.rules.config.settings.span_style);
        let encoded: Vec<Vec<u8>> = spans.iter().map(|span| encoder.encode(span)).collect();
        batch::build(&resource, &batch::own_scope(), encoded.iter().map(Vec::as_slice))
    }

    /// Brings the history up to date.
    fn record(
        &mut self,
        tracker: &Tracker,
        finished: &[Span],
        request: &Body<'_>,
        imported: bool,
    ) -> Result<()> {
        if self.rules.config.settings.history_days == 0 {
            return Ok(());
        }
        let session = &tracker.session;
        let starts = finished.iter().map(|span| span.start).chain(session.at_work_since());
        let Some(started) = starts.min() else { return Ok(()) };
        let mut turns =
            finished.iter().filter(|span| span.as_turn().is_some()).chain(session.tree.open_turns());
        let prompt =
            turns.find_map(|turn| turn.input.as_deref()).map(|prompt| abridge(prompt, PREVIEW_CHARS));
        let progress = Progress {
            id: &session.id,
            agent: tracker.agent.profile().name,
            origin: origin_of(&session.id),
            started,
            latest: session.clock.latest,
            project: session.directory.as_deref(),
            branch: session.repository.as_ref().and_then(|repository| repository.branch.as_deref()),
            prompt: prompt.as_deref(),
            turns: session.turn_count,
            imported,
            is_open: session.is_open(),
            is_cut_off: imported && !session.is_open(),
        };
        self.txn.record(&progress, request, self.now.wall)
    }

    /// Sets the session's next deadline.
    pub(super) fn watch(&mut self, key: &str, Loaded { tracker, was_heard }: &Loaded) {
        self.runs.remember(tracker, self.now.instant);
        if !tracker.session.is_open() {
            return self.effects.watches.push((key.to_owned(), None));
        }
        let earlier = self.deadlines.get(key);
        let liveness = liveness(tracker, earlier);
        let timers = tracker.timers(self.rules.config.settings.timeouts(), liveness);
        let watch = Watch {
            heard: earlier.filter(|_| !was_heard).map_or(self.now.instant, |watch| watch.heard),
            timeout: if Feed::Live.owns(key) { timers.first() } else { IMPORT_TIMEOUT },
            run: tracker.sender.run,
            process: tracker.sender.process.clone().filter(|_| liveness == Liveness::Alive),
            is_gone: liveness == Liveness::Gone,
        };
        self.effects.watches.push((key.to_owned(), Some(watch)));
    }
}

/// The line that the daemon logs for a turn. `None` for any other span.
fn turn_line(session: &str, span: &Span) -> Option<String> {
    span.as_turn()?;
    let ending = match span.outcome {
        Outcome::Ok => "done",
        Outcome::Failed(_) => "failed",
        _ => "cut short",
    };
    let cost =
        span.totals.known_cost().map(|cost| format!(", about {} at list price", format::dollars(cost)));
    Some(format!(
        "session {} turn {} {ending} in {}: {}, {}, {} tokens{}",
        format::short_id(session),
        span.turn_number?,
        format::duration(span.duration()),
        format::plural(span.totals.calls, "model call"),
        format::plural(span.totals.tools, "tool"),
        format::count(span.totals.usage.total),
        cost.unwrap_or_default(),
    ))
}
