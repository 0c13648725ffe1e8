//! Attributes that hold names, ids, counts and settings, never anything that a person or a model wrote.
//!
//! `agent_name` is not among them, since the model names its subagents.

use crate::privacy::Allowlist;

pub static HARMLESS: Allowlist = Allowlist::new(
    "
    env host.name os os_version service.name service.version
    telemetry.sdk.language telemetry.sdk.name telemetry.sdk.version

    agent.type app.version approval_policy attempt auth.connection_reused auth.header_attached auth.reauth
    auth.retry_after_unauthorized auth_mode auto_compact_token_limit cache_write_token_count cached_token_count
    call_id communication_id context_window conversation.id decision duration_ms endpoint event.kind event.name
    event.timestamp gen_ai.conversation.id http.response.status_code input_token_count item.id kind mcp_server
    mcp_servers model model_reasoning_effort originator output_token_count output_truncated
    parent.conversation.id parent.turn.id prompt_length provider_name reasoning_effort reasoning_summary
    reasoning_token_count receiver_thread_id response_length response_truncated root.turn.id sandbox_policy scope
    sender_thread_id service_tier session.id slug source stage startup.phase startup.status state success
    terminal.type thread_id tool_name tool_namespace tool_result_seq tool_token_count ttft_ms turn.id turn_id

    active actual_store catalog_surface command_category credential_kind db error_kind exposure feature
    feature_enabled incremental_tools is_first_sampling_request is_git is_worktree mode operation outcome phase
    product_sku purpose sandbox session_source status store_mode token_type tool tool_mode trigger tty

    aborted api.path arguments_length busy_ns code.line.number code.module.name codex.op
    codex.request.reasoning_effort codex.tool.phase codex.turn.phase codex.turn.reasoning_effort
    codex.turn.token_usage.cache_write_input_tokens codex.turn.token_usage.cached_input_tokens
    codex.turn.token_usage.input_tokens codex.turn.token_usage.non_cached_input_tokens
    codex.turn.token_usage.output_tokens codex.turn.token_usage.reasoning_output_tokens
    codex.turn.token_usage.total_tokens codex.usage.reasoning_output_tokens codex.usage.total_tokens
    gen_ai.usage.cache_read.input_tokens gen_ai.usage.cache_write.input_tokens gen_ai.usage.input_tokens
    gen_ai.usage.output_tokens http.method idle_ns level mcp_tool output_length output_line_count rpc.method
    rpc.system rpc.transport submission.id target thread.id thread.name tool_origin tool_source transport wire_api",
);
