//! One transaction: the sessions that it has loaded, and how they are saved with their spans.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use prost::Message;
use serde::{Deserialize, Serialize};

use super::deadlines::{Deadlines, Watch};
use super::{Feed, Now, Rules};
use crate::agents::gemini::Source;
use crate::agents::gemini::hook::Notice;
use crate::agents::process::Process;
use crate::otlp::attributes::resource_with;
use crate::otlp::{Signal, batch};
use crate::privacy;
use crate::session::event::{Cue, EndReason, Setup};
use crate::session::work::{Outcome, What, Work};
use crate::session::{Liveness, Session};
use crate::spans;
use crate::store::history::Progress;
use crate::store::sessions::Phase;
use crate::store::{Body, Result, Txn};
use crate::text::format;
use crate::time::UnixTime;

/// An import that has been silent this long has died.
const IMPORT_PATIENCE: Duration = Duration::from_secs(10 * 60);
const MAX_RUNS: usize = 1024;
const MAX_RECENT: usize = 4;

/// A session as it is stored.
#[derive(Default, Serialize, Deserialize)]
pub struct Tracked {
    pub session: Session,
    /// The CLI's resource, fit to go on spans.
    pub(super) resource: Bytes,
    pub(super) source: Source,
    pub(super) process: Option<Process>,
}

pub(super) struct Loaded {
    pub tracked: Tracked,
    pub finished: Vec<Work>,
    /// Whether the session has spoken in this step.
    pub heard: bool,
}

pub struct Run {
    pub setup: Setup,
    heard: std::time::Instant,
}

/// The open sessions that were saved last, which need not be read back.
pub type Recent = VecDeque<(String, Tracked)>;

/// What memory is to learn once the transaction is committed.
#[derive(Default)]
pub struct Effects {
    pub watches: Vec<(String, Option<Watch>)>,
    pub received: BTreeMap<Signal, u64>,
    pub unforwarded: BTreeMap<(Signal, &'static str), u64>,
    pub log_lines: Vec<String>,
    pub heard_agent: bool,
    pub repeated_events: u64,
}

pub struct Step<'a, 'db> {
    txn: &'a mut Txn<'db>,
    pub rules: &'a Rules,
    pub deadlines: &'a Deadlines,
    pub runs: &'a mut HashMap<u64, Run>,
    recent: &'a mut Recent,
    pub now: Now,
    pub(super) loaded: BTreeMap<String, Loaded>,
    pub effects: Effects,
}

impl<'a, 'db> Step<'a, 'db> {
    pub fn new(
        txn: &'a mut Txn<'db>,
        rules: &'a Rules,
        deadlines: &'a Deadlines,
        runs: &'a mut HashMap<u64, Run>,
        recent: &'a mut Recent,
        now: Now,
    ) -> Self {
        Self {
            txn,
            rules,
            deadlines,
            runs,
            recent,
            now,
            loaded: BTreeMap::new(),
            effects: Effects::default(),
        }
    }

    pub fn finish(mut self) -> Result<Effects> {
        self.save_loaded()?;
        Ok(self.effects)
    }

    pub(super) fn load(&mut self, key: &str) -> Result<&mut Loaded> {
        use std::collections::btree_map::Entry;
        Ok(match self.loaded.entry(key.to_owned()) {
            Entry::Occupied(loaded) => loaded.into_mut(),
            Entry::Vacant(place) => {
                let recent = self.recent.iter().position(|(other, _)| other == key);
                let tracked = match recent.and_then(|index| self.recent.remove(index)) {
                    Some((_, tracked)) => tracked,
                    None => self.txn.session(key)?.unwrap_or_default(),
                };
                place.insert(Loaded { tracked, finished: Vec::new(), heard: false })
            }
        })
    }

    /// Starts the timers of a stored session. It writes nothing, so it works on a full disk.
    pub fn take_up(&mut self, key: &str) -> Result<()> {
        if let Some(tracked) = self.txn.session(key)? {
            self.watch(key, &tracked, true);
        }
        Ok(())
    }

    pub fn expire(&mut self, key: &str) -> Result<()> {
        if !Feed::Live.owns(key) {
            return self.end(key, EndReason::Imported);
        }
        let (timers, watch) = (self.rules.config.settings.timers(), self.deadlines.get(key));
        let silence =
            watch.map_or(Duration::ZERO, |watch| self.now.instant.saturating_duration_since(watch.heard));
        let Loaded { tracked, finished, .. } = self.load(key)?;
        let liveness = liveness(tracked, watch);
        finished.extend(tracked.session.after_silence(silence, timers, liveness));
        Ok(())
    }

    pub fn end(&mut self, key: &str, reason: EndReason) -> Result<()> {
        let Loaded { tracked, finished, .. } = self.load(key)?;
        finished.extend(tracked.session.end(reason));
        Ok(())
    }

    pub fn end_unless_at_work(&mut self, key: &str) -> Result<()> {
        let watch = self.deadlines.get(key);
        let tracked = &self.load(key)?.tracked;
        if Feed::Live.owns(key) && tracked.session.may_go_on(liveness(tracked, watch)) {
            return Ok(());
        }
        self.end(key, EndReason::Shutdown)
    }

    pub fn notify(&mut self, notice: &Notice) -> Result<()> {
        let Loaded { tracked: Tracked { session, resource, .. }, heard, .. } = self.load(&notice.session)?;
        session.id.clone_from(&notice.session);
        session.directory = notice.directory.clone().or(session.directory.take());
        let announcement =
            matches!(notice.cue, Cue::TurnEnd(_)).then(|| notice.run_finished(session, resource));
        session.signal(notice.cue, notice.at);
        *heard = true;
        let announcement = announcement.map(|request| self.filtered(Signal::Logs, request));
        self.enqueue(Signal::Logs, &Body::new(&announcement.unwrap_or_default()), None)
    }

    pub fn enqueue(&mut self, signal: Signal, request: &Body<'_>, only: Option<&str>) -> Result<()> {
        let routes = self.rules.routes.iter().filter(|route| route.signal == signal);
        let mut to = routes
            .map(|route| &*route.destination)
            .filter(|name| only.is_none_or(|only| only == *name))
            .peekable();
        if to.peek().is_none() {
            self.count_unforwarded(signal, "no_destination", batch::count(request.plain));
        }
        self.txn.enqueue(to, signal, request, UnixTime::from_nanos(self.now.wall))
    }

    pub(super) fn count_unforwarded(&mut self, signal: Signal, reason: &'static str, records: u64) {
        if records > 0 {
            *self.effects.unforwarded.entry((signal, reason)).or_default() += records;
        }
    }

    pub(super) fn save_loaded(&mut self) -> Result<()> {
        for (key, mut loaded) in std::mem::take(&mut self.loaded) {
            self.hand_out(&key, &mut loaded)?;
            let session = &loaded.tracked.session;
            let open = if session.at_work_since().is_some() { Phase::AtWork } else { Phase::Open };
            self.txn.save_session(
                &key,
                if session.is_open() { open } else { Phase::Ended },
                &loaded.tracked,
                self.now.wall,
            )?;
            self.watch(&key, &loaded.tracked, loaded.heard);
            if session.is_open() {
                self.recent.truncate(MAX_RECENT - 1);
                self.recent.push_front((key, loaded.tracked));
            }
        }
        Ok(())
    }

    /// Puts a session's finished work in the outbox and the history.
    fn hand_out(&mut self, key: &str, loaded: &mut Loaded) -> Result<()> {
        let (settings, Tracked { session, resource, .. }) =
            (&self.rules.config.settings, &mut loaded.tracked);
        let mut finished = std::mem::take(&mut loaded.finished);
        finished.extend(session.take_ready());
        let mut request = Vec::new();
        if !finished.is_empty() {
            let mut own = vec![("session.id", &*session.id)];
            own.extend(session.directory.as_deref().map(|directory| ("working_directory", directory)));
            let spans: Vec<_> = finished
                .iter()
                .map(|work| spans::build(work, session, settings.span_style).encode_to_vec())
                .collect();
            let resource = self.with_extra_attributes(&resource_with(resource, &own));
            request = batch::build(&resource, &batch::own_scope(), spans.iter().map(Vec::as_slice));
        }
        let (request, imported) = (Body::new(&request), !Feed::Live.owns(key));
        self.effects
            .log_lines
            .extend(finished.iter().filter(|_| !imported).filter_map(|work| turn_line(&session.id, work)));
        let started = finished.iter().map(|work| work.start).chain(session.at_work_since()).min();
        if let Some(started) = started.filter(|_| settings.history_days > 0) {
            let mut prompts = finished.iter().filter_map(|work| match &work.what {
                What::Turn { turn, .. } => turn.prompt.as_deref(),
                _ => None,
            });
            let prompt = prompts
                .next()
                .or(session.open_prompt())
                .map(|prompt| crate::text::cut(prompt, privacy::PREVIEW_CHARS));
            let progress = Progress {
                id: &session.id,
                started,
                latest: session.latest(),
                project: session.directory.as_deref(),
                prompt: prompt.as_deref(),
                turns: session.turn_count(),
                imported,
            };
            self.txn.record(&progress, &finished, &request, self.now.wall)?;
        }
        self.enqueue(Signal::Traces, &request, None)
    }

    fn watch(&mut self, key: &str, tracked: &Tracked, heard: bool) {
        let (session, run, now) = (&tracked.session, tracked.source.run, self.now.instant);
        let earlier = self.deadlines.get(key);
        let liveness = liveness(tracked, earlier);
        let timers = self.rules.config.settings.timers();
        let watch = session.is_open().then(|| Watch {
            heard: earlier.filter(|_| !heard).map_or(now, |watch| watch.heard),
            patience: if Feed::Live.owns(key) { session.patience(timers, liveness) } else { IMPORT_PATIENCE },
            run,
            process: tracked.process.clone().filter(|_| liveness == Liveness::Alive),
            is_gone: liveness == Liveness::Gone,
        });
        self.effects.watches.push((key.to_owned(), watch));
        self.remember_run(tracked);
    }

    fn remember_run(&mut self, Tracked { session, source, .. }: &Tracked) {
        if session.setup.logs_prompts.is_none() && session.setup.model.is_none() {
            return;
        }
        if self.runs.len() >= MAX_RUNS {
            let mut ages: Vec<_> = self.runs.values().map(|run| run.heard).collect();
            let (_, &mut median, _) = ages.select_nth_unstable(MAX_RUNS / 2);
            self.runs.retain(|_, run| run.heard > median);
        }
        let run = Run { setup: session.setup.clone(), heard: self.now.instant };
        self.runs.insert(source.run, run);
    }
}

fn liveness(tracked: &Tracked, watch: Option<&Watch>) -> Liveness {
    match tracked.process {
        None => Liveness::Unknown,
        Some(_) if watch.is_some_and(|watch| watch.is_gone && watch.run == tracked.source.run) => {
            Liveness::Gone
        }
        Some(_) => Liveness::Alive,
    }
}

fn turn_line(session: &str, work: &Work) -> Option<String> {
    let What::Turn { totals, .. } = &work.what else { return None };
    let ending = match work.outcome {
        Outcome::Ok => "done",
        Outcome::Failed(_) => "failed",
        _ => "cut short",
    };
    Some(format!(
        "session {} turn {} {ending} in {}: {}, {}, {} tokens{}",
        format::short_id(session),
        work.turn?,
        format::duration(work.end - work.start),
        format::plural(totals.calls, "model call"),
        format::plural(totals.tools, "tool"),
        format::count(totals.usage.total),
        totals
            .known_cost()
            .map(|cost| format!(", about {} at list price", format::dollars(cost)))
            .unwrap_or_default(),
    ))
}
