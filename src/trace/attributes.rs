//! The attributes of each kind of span. See `docs/spans.md`.

use super::names::{self, Own};
use super::{
    Call, Encoder, EndReason, Hook, Kind, Outcome, Span, Style, Subagent, Tool, Totals, Turn, Usage,
};
use crate::otlp::span::{ATTRIBUTES, PutAttribute};

pub(super) struct Attributes<'a> {
    pub encoder: &'a Encoder<'a>,
    pub out: &'a mut Vec<u8>,
}

impl Attributes<'_> {
    fn put(&mut self, name: &str, value: impl PutAttribute) {
        value.put(self.out, ATTRIBUTES, name);
    }

    fn put_own(&mut self, name: Own, value: impl PutAttribute) {
        self.put(&[self.encoder.profile.namespace, ".", name.0].concat(), value);
    }

    /// Under `agent.`, and under the agent's own namespace if it has one.
    fn put_shared(&mut self, name: Own, value: impl PutAttribute) {
        self.put(&[names::SHARED_NAMESPACE, ".", name.0].concat(), &value);
        if self.has_own_namespace() {
            self.put_own(name, &value);
        }
    }

    fn has_own_namespace(&self) -> bool {
        self.encoder.profile.namespace != names::SHARED_NAMESPACE
    }

    pub fn put_all(&mut self, span: &Span) {
        let Encoder { session, profile, .. } = self.encoder;
        self.put(names::SPAN_KIND, openinference_kind(&span.kind));
        self.put(names::OPERATION, self.encoder.operation(span));
        self.put(names::PROVIDER, session.provider.as_deref().unwrap_or(profile.provider));
        for name in names::JOIN_KEYS {
            self.put(name, &session.id);
        }
        self.put(names::AGENT_NAME, profile.name);
        let own_auth_type = span.as_call().and_then(|call| call.auth_type.as_ref());
        self.put(names::AUTH_TYPE, own_auth_type.or(session.auth_type.as_ref()));
        self.put(names::TURN_NUMBER, span.turn_number.map(u64::from));
        self.put_outcome(span);
        match &span.kind {
            Kind::Session(reason) => self.put_session(span, *reason),
            Kind::Turn(turn) => self.put_turn(span, turn),
            Kind::Subagent(subagent) => self.put_subagent(span, subagent),
            Kind::Call(call) => self.put_call(span, call),
            Kind::Tool(tool) => self.put_tool(span, tool),
            Kind::Hook(hook) => self.put_hook(hook),
            Kind::Approval | Kind::Overflow => {}
        }
    }

    fn put_outcome(&mut self, span: &Span) {
        let outcome = match (&span.outcome, &span.kind) {
            (Outcome::Ok | Outcome::Failed(_), _) => None,
            (Outcome::Cancelled, _) => Some("cancelled"),
            (Outcome::Running, _) => Some("running"),
            (Outcome::Unfinished, Kind::Call(_) | Kind::Turn(_)) => Some("unanswered"),
            (Outcome::Unfinished, _) => Some("unfinished"),
        };
        self.put_shared(names::OUTCOME, outcome);
        match &span.outcome {
            Outcome::Failed(failure) => self.put(names::ERROR_TYPE, &failure.kind),
            _ if span.is_error() => self.put(names::ERROR_TYPE, outcome),
            _ => {}
        }
    }

    fn put_texts(&mut self, span: &Span) {
        self.put(names::INPUT, &span.input);
        self.put(names::OUTPUT, &span.output);
    }

    fn put_session(&mut self, span: &Span, reason: EndReason) {
        self.put_texts(span);
        self.put(names::WORKFLOW_NAME, self.encoder.profile.name);
        self.put_shared(names::SESSION_END_REASON, reason.name());
        self.put(names::SESSION_TURNS, span.totals.turns);
        self.put(names::SESSION_CALLS, span.totals.calls);
        self.put(names::SESSION_TOOLS, span.totals.tools);
        self.put(names::SESSION_TOOL_ERRORS, span.totals.tool_errors);
        self.put_setup();
        self.put_totals(&span.totals);
        self.put_classic_totals(&span.totals);
    }

    fn put_turn(&mut self, span: &Span, turn: &Turn) {
        self.put(names::GEN_AI_AGENT_NAME, self.encoder.profile.name);
        self.put(names::TURN_END_REASON, turn.end_reason.name());
        self.put(names::TURN_CONTINUED, turn.is_continued.then_some(true));
        self.put(names::TURN_CALLS, span.totals.calls);
        self.put(names::TURN_TOOLS, span.totals.tools);
        self.put(names::TURN_TOOL_ERRORS, span.totals.tool_errors);
        self.put(names::PROMPT_LENGTH, turn.prompt_length);
        self.put_own(names::PROMPT_ID, &turn.prompt_id);
        self.put_texts(span);
        self.put_totals(&span.totals);
        self.put_classic_totals(&span.totals);
        if span.parent.is_none() {
            self.put_setup();
        }
    }

    fn put_subagent(&mut self, span: &Span, subagent: &Subagent) {
        self.put(names::GEN_AI_AGENT_ID, &subagent.id);
        self.put(names::GEN_AI_AGENT_NAME, &subagent.name);
        if self.has_own_namespace() {
            self.put_own(names::SUBAGENT_END_REASON, &subagent.end_reason);
        } else {
            self.put(names::SUBAGENT_END_REASON.0, &subagent.end_reason);
        }
        self.put_texts(span);
        self.put_totals(&span.totals);
    }

    fn put_setup(&mut self) {
        let session = self.encoder.session;
        self.put_own(names::MODEL, &session.setup.model);
        self.put_own(names::APPROVAL_MODE, &session.setup.approval_mode);
        self.put_own(names::SANDBOX, session.setup.is_sandboxed);
        self.put_own(names::MCP_SERVERS, &session.setup.mcp_servers);
        self.put(names::USER_ID, &session.setup.user);
        self.put(names::WORKING_DIRECTORY, &session.directory);
        if let Some(repository) = &session.repository {
            self.put(names::REPOSITORY, &repository.name);
            self.put(names::BRANCH, &repository.branch);
        }
    }

    fn put_totals(&mut self, totals: &Totals) {
        let usage = totals.usage;
        self.put(names::TOTAL_INPUT_TOKENS, usage.input);
        self.put(names::TOTAL_OUTPUT_TOKENS, usage.output);
        self.put(names::TOTAL_CACHE_READ_TOKENS, usage.cache_read);
        self.put(names::TOTAL_CACHE_WRITE_TOKENS, usage.cache_write);
        self.put(names::TOTAL_REASONING_TOKENS, usage.reasoning);
        self.put(names::TOTAL_TOKENS, usage.total);
        self.put_shared(names::TOTAL_COST, totals.known_cost());
        if totals.unpriced_calls > 0 {
            self.put_shared(names::UNPRICED_CALLS, totals.unpriced_calls);
        }
        if self.has_own_namespace() {
            self.put_separate_counts(&usage);
        }
    }

    /// Counts of which none includes the reasoning or the tool prompts.
    fn put_separate_counts(&mut self, usage: &Usage) {
        self.put_own(names::TOTAL_INPUT_COUNT, usage.input_without_tool_prompt());
        self.put_own(names::TOTAL_OUTPUT_COUNT, usage.output_without_reasoning());
        self.put_own(names::TOTAL_CACHED_COUNT, usage.cache_read);
        self.put_own(names::TOTAL_THOUGHTS_COUNT, usage.reasoning);
        self.put_own(names::TOTAL_TOOL_COUNT, usage.tool_prompt);
        self.put_own(names::TOTAL_COUNT, usage.total);
    }

    fn put_classic_totals(&mut self, totals: &Totals) {
        if self.encoder.style == Style::Classic {
            self.put(names::INPUT_TOKENS, totals.usage.input);
            self.put(names::OUTPUT_TOKENS, totals.usage.output);
        }
    }

    fn put_call(&mut self, span: &Span, call: &Call) {
        let response = &call.response;
        self.put(names::REQUEST_MODEL, &call.model);
        for (name, value) in &call.settings {
            self.put(name, value);
        }
        self.put(names::RESPONSE_ID, &response.id);
        self.put(names::RESPONSE_MODEL, &response.model);
        if !response.finish_reasons.is_empty() {
            self.put(names::FINISH_REASONS, &response.finish_reasons);
        }
        self.put(names::HTTP_STATUS, response.http_status);
        let implied_role = if call.is_helper { "utility" } else { "main" };
        self.put_shared(names::ROLE, call.role.as_deref().unwrap_or(implied_role));
        self.put_own(names::PROMPT_ID, &call.prompt_id);
        self.put(names::LLM_MODEL, response.model.as_ref().or(call.model.as_ref()));
        self.put(names::LLM_PROVIDER, self.encoder.profile.llm_provider);
        self.put(names::LLM_SYSTEM, self.encoder.profile.llm_system);
        self.put(names::USER_ID, &self.encoder.session.setup.user);
        self.put(names::TIME_TO_FIRST_CHUNK, response.time_to_first_chunk.map(|time| time.as_secs_f64()));
        self.put_texts(span);
        self.put(names::INPUT_MESSAGES, &call.messages);
        self.put(names::OUTPUT_MESSAGES, &response.messages);
        // Langfuse prefers `input.value`, which is only the last message, to all but its own names.
        if call.messages.is_some() {
            self.put(names::LANGFUSE_INPUT, &call.messages);
            self.put(names::LANGFUSE_OUTPUT, response.messages.as_ref().or(span.output.as_ref()));
        }
        if let Some(usage) = &response.usage {
            self.put_usage(usage);
        }
        self.put(names::LLM_COST, call.cost);
    }

    /// Each count has a name in the GenAI conventions, and one in OpenInference.
    fn put_usage(&mut self, usage: &Usage) {
        self.put(names::INPUT_TOKENS, usage.input);
        self.put(names::LLM_INPUT_TOKENS, usage.input);
        self.put(names::OUTPUT_TOKENS, usage.output);
        self.put(names::LLM_OUTPUT_TOKENS, usage.output);
        self.put(names::CACHE_READ_TOKENS, usage.cache_read);
        self.put(names::LLM_CACHE_READ_TOKENS, usage.cache_read);
        self.put(names::CACHE_WRITE_TOKENS, usage.cache_write);
        self.put(names::LLM_CACHE_WRITE_TOKENS, usage.cache_write);
        self.put(names::REASONING_TOKENS, usage.reasoning);
        self.put(names::LLM_REASONING_TOKENS, usage.reasoning);
        self.put(names::LLM_TOTAL_TOKENS, usage.total);
    }

    fn put_tool(&mut self, span: &Span, tool: &Tool) {
        self.put(names::GEN_AI_TOOL_NAME, &tool.name);
        self.put(names::TOOL_TYPE, if tool.mcp_server.is_some() { "extension" } else { "function" });
        self.put(names::TOOL_CALL_ID, &tool.call_id);
        self.put(names::TOOL_NAME, &tool.name);
        self.put(names::TOOL_SUCCESS, span.outcome == Outcome::Ok);
        self.put(names::TOOL_DECISION, &tool.decision);
        self.put(names::TOOL_DETAIL, &tool.detail);
        self.put(names::TOOL_WAIT, tool.wait.map(|wait| wait.as_millis() as u64));
        self.put(names::TOOL_EXIT_CODE, tool.exit_code);
        self.put(names::TOOL_RESULT_SIZE, tool.result_size);
        self.put(names::TOOL_MCP_SERVER, &tool.mcp_server);
        if let Some((added, removed)) = tool.changed_lines {
            self.put(names::TOOL_LINES_ADDED, added);
            self.put(names::TOOL_LINES_REMOVED, removed);
        }
        self.put_texts(span);
        if tool.has_whole_arguments {
            self.put(names::TOOL_ARGUMENTS, &span.input);
        }
        self.put(names::TOOL_RESULT, &span.output);
    }

    fn put_hook(&mut self, hook: &Hook) {
        self.put_own(names::HOOK_EVENT, &hook.event);
        let namespace = self.encoder.profile.namespace;
        for (name, value) in &hook.attributes {
            let name = name.strip_prefix("hook_").unwrap_or(name);
            self.put(&format!("{namespace}.{}.{name}", names::HOOK.0), value);
        }
    }
}

fn openinference_kind(kind: &Kind) -> &'static str {
    match kind {
        Kind::Turn(_) | Kind::Subagent(_) => "AGENT",
        Kind::Call(_) => "LLM",
        Kind::Tool(_) => "TOOL",
        Kind::Session(_) | Kind::Hook(_) | Kind::Approval | Kind::Overflow => "CHAIN",
    }
}
