//! What the settings come to.

use anyhow::Context as _;

use crate::agents::Context;
use crate::config::routes::Route;
use crate::config::{Config, TracePer};
use crate::privacy::{Secrets, TextPolicy};
use crate::trace::Prices;

pub struct Rules {
    pub config: Config,
    pub routes: Vec<Route>,
    pub policy: TextPolicy,
    pub prices: Prices,
}

impl Rules {
    pub fn new(config: Config) -> anyhow::Result<Self> {
        let settings = &config.settings;
        let secrets = Secrets::new(settings.mask_secrets, settings.mask_patterns.clone());
        let policy = TextPolicy { content: settings.content, secrets };
        let prices = Prices::new(settings.prices.clone()).context("the built-in price table is broken")?;
        Ok(Self { routes: config.routes()?, policy, prices, config })
    }

    pub(super) fn for_readers(&self) -> Context<'_> {
        let trace_per_turn = self.config.settings.trace_per == TracePer::Turn;
        Context {
            policy: &self.policy,
            prices: &self.prices,
            trace_per_turn,
            joins_traceparent: self.config.settings.join_traceparent,
        }
    }
}
