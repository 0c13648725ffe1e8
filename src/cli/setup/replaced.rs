//! The destination that an agent sent to before `setup`: the daemon forwards there, or the user is warned.

use anyhow::Result;
use clap::ValueEnum;

use super::warn;
use crate::agents::settings::{Collector, Destination};
use crate::cli::output::say;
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

/// `is_only_sender` says that the settings being edited are all that send to the daemon.
pub fn forward_or_warn(
    agent: &str,
    destination: &Destination,
    is_only_sender: bool,
    config: &mut Config,
) -> Result<()> {
    let collector = match destination {
        Destination::Collector(collector) => collector,
        Destination::Other { warning, fix } => {
            warn(warning, fix);
            return Ok(());
        }
    };
    let has_chosen_forwarding = FORWARDING.iter().any(|name| *config.origin(name) != Origin::Default);
    // The collector of one project or one agent must not get the conversations of all the others.
    if collector.can_be_adopted && is_only_sender && !has_chosen_forwarding {
        config.choose("forward_base", collector.url.as_str())?;
        config.choose("forward_protocol", &protocol_name(collector))?;
    }

    let address = shown_url(&collector.url);
    if config.routes()?.iter().any(|route| route.url.origin() == collector.url.origin()) {
        say(format_args!("{agent} was set to send to {address}. The daemon forwards there instead."));
        return Ok(());
    }
    let quoted_address = shlex::try_quote(&address)?;
    let protocol = protocol_name(collector);
    warn(
        &format!("{agent} was set to send to {address}, which gets nothing after this change"),
        &format!(
            "to forward everything there, run setup with --forward-base {quoted_address} \
             --forward-protocol {protocol} and any --forward-headers that it needs, \
             or add it to [[destinations]] in {}",
            config.file.display()
        ),
    );
    Ok(())
}

fn protocol_name(collector: &Collector) -> String {
    collector.protocol.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}
