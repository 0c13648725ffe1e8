//! Attributes that hold names, ids, counts and settings, never anything that a person or a model wrote.

use crate::privacy::Allowlist;

pub static HARMLESS: Allowlist = Allowlist::new(
    "
    agent_id agent_name api_key_enabled approval_mode approvalMode attempt attempt_number auth_type
    cached_content_token_count classifier_threshold command content_length conversation.id count
    cpu_usage_system cpu_usage_user debug_mode decision decision_model decision_source duration duration_ms
    embedding_model enable_numerical_routing end_time error.type error_type event.name event.timestamp exit_code
    extension extensions_count failed file_filtering_respect_git_ignore finish_reasons function_name
    gen_ai.agent.name gen_ai.conversation.id gen_ai.operation.name gen_ai.output.type gen_ai.provider.name
    gen_ai.request.choice.count gen_ai.request.frequency_penalty gen_ai.request.max_tokens gen_ai.request.model
    gen_ai.request.presence_penalty gen_ai.request.seed gen_ai.request.temperature gen_ai.request.top_k
    gen_ai.request.top_p gen_ai.response.finish_reasons gen_ai.response.id gen_ai.response.model
    gen_ai.token.type gen_ai.tool.call_id gen_ai.tool.name gen_ai.usage.input_tokens gen_ai.usage.output_tokens
    hook_event_name hook_type host.arch host.id host.name http.method http.request.method
    http.response.status_code http.status_code input_token_count installation.id interactive is_docker
    latency_ms lines log_user_prompts_enabled loop_type mcp_server_name mcp_servers mcp_servers_count
    mcp_tools_count mimetype mode model model_name operation os_arch os_platform os_release output_format
    output_token_count phase process.executable.name process.executable.path process.pid
    process.runtime.description process.runtime.name process.runtime.version programming_language prompt_id
    prompt_length role routing.approval_mode routing.classifier_threshold routing.decision_model
    routing.decision_source routing.enable_numerical_routing routing.failed routing_latency_ms sandbox_enabled
    server.address server.port service.name service.version session.id sessionId start_time status status_code
    success terminate_reason thoughts_token_count tokens_after tokens_before tool_name tool_token_count
    tool_type total_token_count turnCount turn_count type vertex_ai_enabled worktree_active
    ag_ui.type ag_ui.thread_id ag_ui.run_id",
);
