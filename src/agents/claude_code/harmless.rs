//! Attributes that hold names, ids, counts and settings, never anything that a person or a model wrote.
//!
//! Nor does any of them name a person or an account, so `user.*` and `organization.id` are not here.

use crate::privacy::Allowlist;

pub static HARMLESS: Allowlist = Allowlist::new(
    "
    additional_context_chars agent.name agent.source agent_id agent_path_count agent_type
    anthropic.custom_base_url anthropic.provider app.entrypoint app.version artifacts_deleted attempt
    bash_command_class cache_creation_1h_tokens cache_creation_5m_tokens cache_creation_tokens cache_outcome
    cache_read_tokens cache_ttl canonical_model client_request_id command_name command_path_count command_source
    context_window_size conversation.id cost_usd cost_usd_micros decision decision_source decision_type
    delivery.mode duration_ms effort enabled_via error.type error_class error_count error_type event.name
    event.sequence event.timestamp files_past_cutoff files_retained_fresh final_model first_content_ms from_mode
    gen_ai.conversation.id gen_ai.operation.name gen_ai.output.type gen_ai.provider.name
    gen_ai.request.max_tokens gen_ai.request.model gen_ai.request.reasoning.level gen_ai.request.stream
    gen_ai.response.finish_reasons gen_ai.response.id gen_ai.response.model gen_ai.response.time_to_first_chunk
    gen_ai.system gen_ai.tool.call.id gen_ai.tool.name gen_ai.tool.type gen_ai.usage.cache_read.input_tokens
    gen_ai.usage.cache_write.input_tokens gen_ai.usage.input_tokens gen_ai.usage.output_tokens has_hooks has_mcp
    history_entries_pruned hook_event hook_name hook_source hook_type host.arch host_owned_mcp
    initial_user_message_chars input_tokens interaction.duration_ms interaction.sequence is_async is_built_in
    is_plugin language llm_request.context managed_only managed_settings.helper.applied
    managed_settings.helper.state managed_settings.source_behavior managed_settings.sources
    managed_settings.trigger marketplace.name mcp_server.name mcp_server_scope mcp_tool.name message.uuid model
    model_swapped num_blocking num_cancelled num_hooks num_non_blocking_error num_outputs_persisted num_success
    os.type os.version output_tokens parent.source parent_agent_id period_days permission_mode plugin.name
    plugin.scope plugin_id_hash post_tokens pre_tokens precompute_reuse prompt.id prompt_length query_source
    query_source_safe queued_sends request_id request_status response_length safe_mode server_scope service.name
    service.version session.id session_files_deleted skill.name skill_path_count source span.type speed
    start_type status status_code stdout_chars stop_reason success system_message_chars terminal.type to_mode
    tool_input_size_bytes tool_name tool_name_safe tool_result_size_bytes tool_source tool_use_id total_attempts
    total_duration_ms total_retry_duration_ms total_tokens total_tool_uses transcripts_deleted
    transcripts_exempted_desktop transport_type trigger ttft_ms type used_default user_prompt_length wsl.version",
);
