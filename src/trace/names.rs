//! The name of every attribute on our spans, for their writer and their readers. See `docs/spans.md`.

// The GenAI conventions have moved to a repository of their own, so the crate marks them as deprecated.
#![allow(deprecated)]

use opentelemetry_semantic_conventions::attribute as standard;

pub const SERVICE_NAME: &str = standard::SERVICE_NAME;
pub const SESSION_ID: &str = standard::SESSION_ID;
pub const CONVERSATION_ID: &str = "conversation.id";
pub const GEN_AI_CONVERSATION_ID: &str = standard::GEN_AI_CONVERSATION_ID;
/// Backends join logs and spans by one or another of these.
pub const JOIN_KEYS: [&str; 3] = [SESSION_ID, CONVERSATION_ID, GEN_AI_CONVERSATION_ID];

pub const SPAN_KIND: &str = "openinference.span.kind";
pub const OPERATION: &str = standard::GEN_AI_OPERATION_NAME;
pub const PROVIDER: &str = standard::GEN_AI_PROVIDER_NAME;
pub const ERROR_TYPE: &str = standard::ERROR_TYPE;
pub const INPUT: &str = "input.value";
pub const OUTPUT: &str = "output.value";
pub const USER_ID: &str = standard::USER_ID;
pub const WORKING_DIRECTORY: &str = "working_directory";
pub const LINK_TYPE: &str = "link.type";
pub const AGENT_NAME: &str = "agent.name";
pub const AUTH_TYPE: &str = "agent.auth_type";
pub const TIMES_INFERRED: &str = "agent.times_inferred";
pub const REPOSITORY: &str = standard::VCS_REPOSITORY_NAME;
pub const BRANCH: &str = standard::VCS_REF_HEAD_NAME;

pub const TOTAL_INPUT_TOKENS: &str = "agent.usage.input_tokens";
pub const TOTAL_OUTPUT_TOKENS: &str = "agent.usage.output_tokens";
pub const TOTAL_CACHE_READ_TOKENS: &str = "agent.usage.cache_read_tokens";
pub const TOTAL_CACHE_WRITE_TOKENS: &str = "agent.usage.cache_write_tokens";
pub const TOTAL_REASONING_TOKENS: &str = "agent.usage.reasoning_tokens";
pub const TOTAL_TOKENS: &str = "agent.usage.total_tokens";

pub const WORKFLOW_NAME: &str = standard::GEN_AI_WORKFLOW_NAME;
pub const SESSION_TURNS: &str = "session.turn_count";
pub const SESSION_CALLS: &str = "session.api_call_count";
pub const SESSION_TOOLS: &str = "session.tool_call_count";
pub const SESSION_TOOL_ERRORS: &str = "session.tool_error_count";

pub const TURN_NUMBER: &str = "turn.number";
pub const TURN_CONTINUED: &str = "turn.continued";
pub const TURN_END_REASON: &str = "turn.end_reason";
pub const TURN_CALLS: &str = "turn.api_call_count";
pub const TURN_TOOLS: &str = "turn.tool_call_count";
pub const TURN_TOOL_ERRORS: &str = "turn.tool_error_count";
pub const PROMPT_LENGTH: &str = "prompt.length";
pub const GEN_AI_AGENT_ID: &str = standard::GEN_AI_AGENT_ID;
pub const GEN_AI_AGENT_NAME: &str = standard::GEN_AI_AGENT_NAME;

pub const REQUEST_MODEL: &str = standard::GEN_AI_REQUEST_MODEL;
pub const RESPONSE_ID: &str = standard::GEN_AI_RESPONSE_ID;
pub const RESPONSE_MODEL: &str = standard::GEN_AI_RESPONSE_MODEL;
pub const FINISH_REASONS: &str = standard::GEN_AI_RESPONSE_FINISH_REASONS;
pub const HTTP_STATUS: &str = standard::HTTP_RESPONSE_STATUS_CODE;
pub const INPUT_MESSAGES: &str = standard::GEN_AI_INPUT_MESSAGES;
pub const OUTPUT_MESSAGES: &str = standard::GEN_AI_OUTPUT_MESSAGES;
pub const INPUT_TOKENS: &str = standard::GEN_AI_USAGE_INPUT_TOKENS;
pub const OUTPUT_TOKENS: &str = standard::GEN_AI_USAGE_OUTPUT_TOKENS;
pub const CACHE_READ_TOKENS: &str = standard::GEN_AI_USAGE_CACHE_READ_INPUT_TOKENS;
pub const REASONING_TOKENS: &str = standard::GEN_AI_USAGE_REASONING_OUTPUT_TOKENS;
pub const CACHE_WRITE_TOKENS: &str = standard::GEN_AI_USAGE_CACHE_CREATION_INPUT_TOKENS;
pub const TIME_TO_FIRST_CHUNK: &str = standard::GEN_AI_RESPONSE_TIME_TO_FIRST_CHUNK;
pub const LANGFUSE_INPUT: &str = "langfuse.observation.input";
pub const LANGFUSE_OUTPUT: &str = "langfuse.observation.output";
pub const LLM_SYSTEM: &str = "llm.system";
pub const LLM_CACHE_WRITE_TOKENS: &str = "llm.token_count.prompt_details.cache_write";
pub const LLM_MODEL: &str = "llm.model_name";
pub const LLM_PROVIDER: &str = "llm.provider";
pub const LLM_INPUT_TOKENS: &str = "llm.token_count.prompt";
pub const LLM_OUTPUT_TOKENS: &str = "llm.token_count.completion";
pub const LLM_CACHE_READ_TOKENS: &str = "llm.token_count.prompt_details.cache_read";
pub const LLM_REASONING_TOKENS: &str = "llm.token_count.completion_details.reasoning";
pub const LLM_TOTAL_TOKENS: &str = "llm.token_count.total";
pub const LLM_COST: &str = "llm.cost.total";

pub const GEN_AI_TOOL_NAME: &str = standard::GEN_AI_TOOL_NAME;
pub const TOOL_TYPE: &str = standard::GEN_AI_TOOL_TYPE;
pub const TOOL_CALL_ID: &str = standard::GEN_AI_TOOL_CALL_ID;
pub const TOOL_ARGUMENTS: &str = standard::GEN_AI_TOOL_CALL_ARGUMENTS;
pub const TOOL_RESULT: &str = standard::GEN_AI_TOOL_CALL_RESULT;
pub const TOOL_NAME: &str = "tool.name";
pub const TOOL_SUCCESS: &str = "tool.success";
pub const TOOL_DECISION: &str = "tool.decision";
pub const TOOL_DETAIL: &str = "tool.detail";
pub const TOOL_WAIT: &str = "tool.wait_ms";
pub const TOOL_EXIT_CODE: &str = "tool.exit_code";
pub const TOOL_RESULT_SIZE: &str = "tool.result_size";
pub const TOOL_MCP_SERVER: &str = "tool.mcp_server_name";
pub const TOOL_LINES_ADDED: &str = "tool.lines_added";
pub const TOOL_LINES_REMOVED: &str = "tool.lines_removed";

/// The values of [`OPERATION`]. That of a model call is the agent's own.
pub mod operation {
    pub const SESSION: &str = "invoke_workflow";
    pub const AGENT: &str = "invoke_agent";
    pub const TOOL: &str = "execute_tool";
    pub const HOOK: &str = "hook";
    pub const APPROVAL: &str = "await_approval";
    pub const OVERFLOW: &str = "overflow";
}

/// The namespace that the spans of every agent share.
pub const SHARED_NAMESPACE: &str = "agent";

/// A name that follows the agent's [namespace](super::Profile::namespace) and a dot.
#[derive(Clone, Copy)]
pub struct Own(pub &'static str);

pub const OUTCOME: Own = Own("outcome");
pub const ROLE: Own = Own("role");
pub const PROMPT_ID: Own = Own("prompt_id");
pub const SESSION_END_REASON: Own = Own("session_end_reason");
pub const MODEL: Own = Own("model");
pub const APPROVAL_MODE: Own = Own("approval_mode");
pub const SANDBOX: Own = Own("sandbox_enabled");
pub const MCP_SERVERS: Own = Own("mcp_servers");
pub const SUBAGENT_END_REASON: Own = Own("agent.terminate_reason");
pub const HOOK: Own = Own("hook");
pub const HOOK_EVENT: Own = Own("hook.event");
pub const HOOK_NAME: Own = Own("hook.name");
pub const TOTAL_INPUT_COUNT: Own = Own("usage.input_token_count");
pub const TOTAL_OUTPUT_COUNT: Own = Own("usage.output_token_count");
pub const TOTAL_CACHED_COUNT: Own = Own("usage.cached_content_token_count");
pub const TOTAL_THOUGHTS_COUNT: Own = Own("usage.thoughts_token_count");
pub const TOTAL_TOOL_COUNT: Own = Own("usage.tool_token_count");
pub const TOTAL_COUNT: Own = Own("usage.total_token_count");
pub const TOTAL_COST: Own = Own("usage.cost_usd");
pub const UNPRICED_CALLS: Own = Own("usage.unpriced_call_count");

/// An attribute's name, whole or without its namespace.
pub trait Name: Copy {
    fn matches(self, key: &str) -> bool;
}

impl Name for &str {
    fn matches(self, key: &str) -> bool {
        self == key
    }
}

impl Name for Own {
    fn matches(self, key: &str) -> bool {
        key.split_once('.').is_some_and(|(_, rest)| rest == self.0)
    }
}
