//! Points to `forward_conversation`, where logs leave this machine.

use crate::agents::Agent;
use crate::cli::output::say;
use crate::config::{Config, Origin};
use crate::otlp::Signal;
use crate::privacy::ForwardContent;

pub fn advise(agent: &dyn Agent, config: &Config) {
    let has_chosen = *config.origin("forward_conversation") != Origin::Default;
    let is_stripped = config.settings.forward_content == ForwardContent::Strip;
    if has_chosen || is_stripped || agent.conversation_keys().is_empty() {
        return;
    }
    let routes = config.routes().unwrap_or_default();
    if let Some(route) = routes.iter().find(|route| route.signal == Signal::Logs && !route.is_loopback()) {
        say(format_args!(
            "Each request's log repeats the whole conversation, and {} may refuse or bill for records that large.\n\
             To send each message once, run this again with `--forward-conversation new`.",
            route.shown_url()
        ));
    }
}
