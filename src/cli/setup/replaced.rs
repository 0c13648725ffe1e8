//! Keeps a collector fed after an agent is pointed away from it, or says how to.

use anyhow::Result;
use clap::ValueEnum;
use reqwest::Url;

use super::warn;
use crate::cli::output::say;
use crate::config::routes::Protocol;
use crate::config::{Config, Origin, shown_url};

/// The settings by which the user has said where and how to forward.
const FORWARDING: [&str; 6] = [
    "forward_base",
    "forward_protocol",
    "destinations",
    "traces_endpoint",
    "forward_logs_endpoint",
    "forward_metrics_endpoint",
];

pub struct ReplacedCollector<'a> {
    pub agent: &'a str,
    pub url: &'a Url,
    pub protocol: Protocol,
    /// It may get all that the daemon forwards.
    pub can_be_adopted: bool,
}

impl ReplacedCollector<'_> {
    pub fn keep_fed(&self, config: &mut Config) -> Result<()> {
        let agent = self.agent;
        let address = shown_url(self.url);
        let protocol = self.protocol.to_possible_value();
        let protocol = protocol.as_ref().map_or("", |value| value.get_name());

        let has_chosen = FORWARDING.iter().any(|name| *config.origin(name) != Origin::Default);
        if self.can_be_adopted && !has_chosen {
            config.choose("forward_base", self.url.as_str())?;
            config.choose("forward_protocol", protocol)?;
        }
        if config.routes()?.iter().any(|route| route.url.origin() == self.url.origin()) {
            say(format_args!("{agent} was set to send to {address}. The daemon forwards there instead."));
            return Ok(());
        }
        let word = shlex::try_quote(&address)?;
        warn(
            &format!("{agent} was set to send to {address}, which gets nothing after this change"),
            &format!(
                "to forward everything there, run setup with --forward-base {word} --forward-protocol {protocol} \
                 and any --forward-headers that it needs, or add it to [[destinations]] in {}",
                config.file.display()
            ),
        );
        Ok(())
    }
}
