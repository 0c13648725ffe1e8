//! What the receiver, the exporters, the timers and the viewer share.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::watch;

use crate::otlp::Signal;
use crate::pipeline::health::Health;
use crate::pipeline::{Now, Pipeline, Rules};
use crate::store::{self, Store};

pub struct Hub {
    pub rules: Arc<Rules>,
    pub started: Timestamp,
    /// By destination and signal.
    pub health: Mutex<BTreeMap<(String, Signal), Health>>,
    pipeline: Mutex<Pipeline>,
    revision: watch::Sender<u64>,
}

impl Hub {
    pub fn new(rules: Arc<Rules>, store: Store) -> store::Result<Arc<Self>> {
        let pipeline = Pipeline::new(rules.clone(), store, Now::real())?;
        let revision = watch::Sender::new(pipeline.revision);
        Ok(Arc::new(Self {
            rules,
            started: Timestamp::now(),
            health: Mutex::default(),
            pipeline: Mutex::new(pipeline),
            revision,
        }))
    }

    /// Changes the pipeline, and wakes whoever waits in [`Self::changes`].
    pub fn write<T>(&self, change: impl FnOnce(&mut Pipeline, Now) -> T) -> T {
        let mut pipeline = self.pipeline.lock();
        let result = change(&mut pipeline, Now::real());
        self.revision.send_replace(pipeline.revision);
        result
    }

    /// For what nobody needs to hear of.
    pub fn pipeline(&self) -> MutexGuard<'_, Pipeline> {
        self.pipeline.lock()
    }

    /// Fires after each write. The value changes only when a session has.
    pub fn changes(&self) -> watch::Receiver<u64> {
        self.revision.subscribe()
    }
}
