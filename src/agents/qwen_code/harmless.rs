//! Attributes that hold names, ids, counts and settings, never anything that a person or a model wrote.
//!
//! Nor does any of them name a person, so the user id that the settings can add is not here.

use crate::privacy::Allowlist;

pub static HARMLESS: Allowlist = Allowlist::new(
    "
    action_type approvalMode approval_mode attempt attempt_number auth_type cache_sharing_attempted
    cache_sharing_used cached_content_token_count call_id command compression_input_token_count
    compression_output_token_count content_length conversation.id debug_mode decision delivery_point
    discard_reason docs_scanned docs_selected duration duration_ms error.type error_status_code error_type
    event.name event.timestamp event_name exception.type execution_status extension
    file_filtering_respect_git_ignore finish_reason function_name gen_ai.agent.name gen_ai.conversation.id
    gen_ai.operation.name gen_ai.provider.name gen_ai.request.max_tokens gen_ai.request.model
    gen_ai.request.stream gen_ai.response.finish_reasons gen_ai.response.id gen_ai.response.model
    gen_ai.response.time_to_first_chunk gen_ai.tool.call.id gen_ai.tool.name gen_ai.tool.type
    gen_ai.usage.cache_creation.input_tokens gen_ai.usage.cache_read.input_tokens gen_ai.usage.input_tokens
    gen_ai.usage.output_tokens hook_event http.request.method http.request.method_original
    http.response.status_code http.status_code ide_enabled input_token_count interaction.duration_ms
    interaction.sequence interactive_shell_enabled is_interrupt latency_ms lines llm_request.context loop_type
    loop_wakeups_cancelled mcp_server_name mcp_servers mcp_servers_count mcp_tools_count memory_type mimetype
    model model_name operation outcome output_format output_token_count output_tokens_per_second
    parent_call_id patches_count phase programming_language prompt_id prompt_length query_length
    qwen-code.approval_mode qwen-code.link.kind qwen-code.message_type qwen-code.model qwen-code.prompt_id
    qwen-code.subagent.depth qwen-code.subagent.duration_ms qwen-code.subagent.id
    qwen-code.subagent.invocation_kind qwen-code.subagent.invoking_request_id qwen-code.subagent.is_built_in
    qwen-code.subagent.name qwen-code.subagent.result_summary_present qwen-code.subagent.status
    qwen-code.turn_status request_setup_ms response_id retry_delay_ms retry_total_delay_ms sampling_ms
    sandbox_enabled server.address server.port service.name service.version session.id should_proceed
    should_stop source status status_code strategy subagent_name success terminate_reason thoughts_token_count
    tokens_after tokens_before tool.call_id tool.failure_kind tool.name tool.use_id tool_name tool_type
    total_token_count trigger truncate_tool_output_lines truncate_tool_output_threshold ttft_ms turnCount type",
);
