//! With `logPrompts: false` no text may reach a span, whatever the CLI logs all the same.
//!
//! Releases without roles log the conversation and tool arguments despite that setting, and all log
//! error texts. The `config` record that names the setting may have been missed, so text is kept
//! only once something has shown that prompts are logged.

use super::forward::is_harmless;
use crate::session::Session;
use crate::session::event::{Ask, Facts, Failure, Input, Kind, Scalar, Sequel};

pub fn apply(session: &mut Session, event: &mut Kind) {
    let mut logs_prompts = session.setup.logs_prompts;
    match &*event {
        Kind::Started(setup, _) => logs_prompts = setup.logs_prompts,
        Kind::Prompt(prompt) => {
            logs_prompts = logs_prompts.or(prompt.is_logged);
            session.setup.logs_prompts = logs_prompts;
        }
        Kind::Request(_, request) => {
            session.has_logged_text |= request.model.role.is_some() && request.has_text
        }
        Kind::Response(_, response) => {
            let has_text = matches!(response.sequel, Sequel::Final | Sequel::Continues);
            session.has_logged_text |= response.model.role.is_some() && has_text;
        }
        _ => {}
    }
    if !logs_prompts.unwrap_or(session.has_logged_text) {
        forget_text(event);
    }
}

fn forget_text(event: &mut Kind) {
    match event {
        Kind::Prompt(prompt) => prompt.text = None,
        Kind::Request(_, request) => {
            request.input = Input::default();
            request.tool_results.clear();
            request.directory = None;
            if let Some((text, _)) = &mut request.prompt {
                *text = None;
            }
            keep_harmless(&mut request.model.settings);
        }
        Kind::Response(_, response) => {
            response.answer.text = None;
            response.answer.messages = None;
            response.asks.iter_mut().for_each(forget_arguments);
            keep_harmless(&mut response.model.settings);
            if let Sequel::Failed { failure, .. } = &mut response.sequel {
                failure.message = None;
            }
        }
        Kind::Tool(_, run) => {
            forget_arguments(&mut run.ask);
            forget_message(&mut run.failure);
        }
        Kind::Hook(_, hook, _) => {
            keep_harmless(&mut hook.facts);
            forget_message(&mut hook.failure);
        }
        Kind::Started(_, note) | Kind::Note(_, note, _) | Kind::ToolNote { note, .. } => {
            keep_harmless(&mut note.facts)
        }
        Kind::AgentStart { .. } | Kind::AgentEnd { .. } | Kind::Heartbeat => {}
    }
}

fn forget_arguments(ask: &mut Ask) {
    ask.arguments = None;
    ask.detail = None;
}

fn forget_message(failure: &mut Option<Failure>) {
    if let Some(failure) = failure {
        failure.message = None;
    }
}

fn keep_harmless(facts: &mut Facts) {
    facts.retain(|(key, value)| {
        let is_text = matches!(value, Scalar::Text(_) | Scalar::Texts(_));
        !is_text || is_harmless(key.as_bytes())
    });
}
