//! What is special to Qwen Code.

use serde_json::{Value, json};

use crate::pipeline::tests::{HOUR, Rig, SECOND};
use crate::support::fixtures::{START_MS, capture, key_values, logs_from};
use crate::support::received::{ERROR, Spans};

const QWEN: &str = "qwen-code";
const FIRST: &str = "s########0";
const SECOND_PROMPT: &str = "s########1";

fn rig(settings: &[(&str, &str)]) -> Rig {
    Rig::new(&[&[("agents", QWEN)], settings].concat())
}

fn nanos(ms: u64) -> String {
    ((START_MS + ms) * 1_000_000).to_string()
}

fn event(ms: u64, name: &str, mut attributes: Value) -> Value {
    attributes["session.id"] = json!("s");
    attributes["event.name"] = json!(format!("qwen-code.{name}"));
    json!({"timeUnixNano": nanos(ms), "attributes": key_values(&attributes)})
}

fn prompt(ms: u64, id: &str) -> Vec<Value> {
    vec![event(ms, "user_prompt", json!({"prompt_id": id, "prompt": "Go", "prompt_length": 2}))]
}

/// A request, and its response of 110 tokens 100 ms later.
fn call(ms: u64, id: &str) -> Vec<Value> {
    let mut request = json!({"prompt_id": id, "model": "qwen3.7-max"});
    if id.contains("#kind-") {
        request["subagent_name"] = json!("kind");
    }
    let response = json!({
        "prompt_id": id, "model": "qwen3.7-max", "duration_ms": 100,
        "input_token_count": 100, "output_token_count": 10,
    });
    vec![event(ms, "api_request", request), event(ms + 100, "api_response", response)]
}

fn tool(start_ms: u64, end_ms: u64, id: &str, name: &str, call_id: &str) -> Vec<Value> {
    let attributes = json!({
        "prompt_id": id, "function_name": name, "call_id": call_id, "success": true, "duration_ms": end_ms - start_ms,
    });
    vec![event(end_ms, "tool_call", attributes)]
}

fn execution(ms: u64, status: &str) -> Vec<Value> {
    vec![event(ms, "subagent_execution", json!({"subagent_name": "kind", "status": status}))]
}

fn logs(records: &[Vec<Value>]) -> String {
    logs_from(&json!({"service.name": QWEN}), &records.concat())
}

fn native(name: &str, start_ms: u64, end_ms: u64, mut attributes: Value) -> String {
    attributes["session.id"] = json!("s");
    let span = json!({
        "traceId": "1".repeat(32), "spanId": format!("{:016x}", end_ms + 1), "name": format!("qwen-code.{name}"),
        "startTimeUnixNano": nanos(start_ms), "endTimeUnixNano": nanos(end_ms), "attributes": key_values(&attributes),
    });
    let resource = json!({"attributes": key_values(&json!({"service.name": QWEN}))});
    json!({"resourceSpans": [{"resource": resource, "scopeSpans": [{"spans": [span]}]}]}).to_string()
}

fn interaction(start_ms: u64, end_ms: u64, id: &str, status: &str) -> String {
    native(
        "interaction",
        start_ms,
        end_ms,
        json!({"qwen-code.prompt_id": id, "qwen-code.turn_status": status}),
    )
}

fn stop() -> Value {
    json!({"hook_event_name": "Stop", "session_id": "s", "last_assistant_message": "PLANTED"})
}

fn turn_tokens(spans: &Spans) -> Vec<i64> {
    spans.assert_sound();
    spans.of("turn").iter().map(|turn| turn.total_tokens()).collect()
}

#[test]
fn a_turn_is_held_through_a_long_approval_until_its_native_span_ends_it() {
    let mut rig = rig(&[]);
    rig.post(&logs(&[prompt(0, FIRST), call(10, FIRST)])).wait(300 * SECOND);
    assert!(rig.ends("turn").is_empty());

    rig.post(&logs(&[tool(120, 300_000, FIRST, "edit", "c"), call(300_010, FIRST)]));
    rig.post(&native("tool.blocked_on_user", 130, 299_000, json!({"tool.call_id": "c"})));
    rig.post(&native("tool.execution", 299_010, 299_990, json!({"tool.call_id": "c"})));
    rig.post(&interaction(0, 300_120, FIRST, "ok"));
    let spans = rig.wait(16 * SECOND).spans();
    assert_eq!(spans.only("turn").total_tokens(), 220);
    let tool = spans.only("tool");
    assert_eq!((tool.end_ms() - tool.start_ms(), tool.count("tool.wait_ms")), (980, 298_900));
    let approval = spans.0.iter().find(|span| span.raw.name == "await_approval").unwrap();
    assert_eq!(approval.end_ms() - approval.start_ms(), 298_870);
}

#[test]
fn a_hook_ends_a_turn_and_passes_on_no_answer() {
    let mut rig = rig(&[]);
    rig.post(&logs(&[prompt(0, FIRST), call(10, FIRST)])).wait(SECOND).notify_from(QWEN, &stop());
    assert_eq!(rig.wait(7 * SECOND).ends("turn"), ["hook"]);
    assert!(!rig.wait(HOUR).sent().contains("PLANTED"));
}

#[test]
fn a_hook_ends_no_turn_whose_helper_is_still_at_work() {
    let helper = call(300, "s#managed-auto-memory-extractor-1#0");
    let mut rig = rig(&[]);
    rig.post(&logs(&[prompt(0, FIRST), call(10, FIRST)])).notify_from(QWEN, &stop());
    rig.post(&logs(&[vec![event(200, "conversation_finished", json!({})), helper[0].clone()]]));
    assert!(rig.wait(60 * SECOND).ends("turn").is_empty());
    rig.post(&logs(&[vec![helper[1].clone()]]));
    assert_eq!(rig.wait(7 * SECOND).spans().only("turn").total_tokens(), 220);
}

#[test]
fn a_background_subagent_stays_in_its_turn_when_the_next_begins() {
    let launch =
        [prompt(0, FIRST), call(10, FIRST), tool(120, 200, FIRST, "agent", "c"), execution(210, "started")];
    let mut rig = rig(&[]);
    rig.post(&logs(&launch)).post(&logs(&[call(220, FIRST), call(400, "s#kind-c#0")])).wait(60 * SECOND);
    rig.post(&logs(&[prompt(60_000, SECOND_PROMPT), call(60_010, SECOND_PROMPT)])).wait(60 * SECOND);
    rig.post(&logs(&[
        call(120_000, "s#kind-c#1"),
        execution(120_200, "completed"),
        call(120_300, "s########2"),
    ]));
    assert_eq!(turn_tokens(&rig.wait(HOUR).spans()), [440, 220]);
}

#[test]
fn a_nested_subagent_counts_in_the_one_that_started_it() {
    let records = [
        prompt(0, FIRST),
        call(10, FIRST),
        call(200, "s#kind-outer#0"),
        call(400, "s#kind-inner#0"),
        call(60_000, "s#kind-inner#1"),
        execution(60_200, "completed"),
        tool(310, 60_300, "s#kind-outer#0", "agent", "inner"),
        execution(60_400, "completed"),
        tool(120, 60_500, FIRST, "agent", "outer"),
    ];
    let spans = rig(&[]).post(&logs(&records)).wait(HOUR).spans();
    assert_eq!(turn_tokens(&spans), [440]);
    let subagents = spans.0.iter().filter(|span| span.raw.name == "invoke_agent kind");
    let found: Vec<_> =
        subagents.map(|span| (span.total_tokens(), spans.parent(span).unwrap().kind())).collect();
    assert_eq!(found, [(330, "tool"), (220, "tool")]);
}

#[test]
fn a_custom_command_starts_a_turn() {
    let command = vec![event(5000, "slash_command", json!({"command": "review"}))];
    let records = [prompt(0, FIRST), call(10, FIRST), command, call(5200, SECOND_PROMPT)];
    assert_eq!(turn_tokens(&rig(&[]).post(&logs(&records)).wait(HOUR).spans()), [110, 110]);
}

#[test]
fn a_cancel_during_a_tool_is_no_error() {
    let stopped =
        json!({"prompt_id": FIRST, "function_name": "edit", "status": "cancelled", "success": false});
    let cancel =
        vec![event(900, "api_cancel", json!({"prompt_id": SECOND_PROMPT})), event(910, "tool_call", stopped)];
    let spans = rig(&[]).post(&logs(&[prompt(0, FIRST), call(10, FIRST), cancel])).wait(16 * SECOND).spans();
    for span in [spans.only("turn"), spans.only("tool")] {
        assert!(span.is_cancelled() && span.status() != ERROR, "{}", span.raw.name);
    }
}

#[test]
fn thoughts_count_once_with_either_kind_of_provider() {
    for (output, total) in [(30, 130), (10, 130)] {
        let counts = json!({
            "prompt_id": FIRST, "model": "qwen3.7-max", "input_token_count": 100,
            "output_token_count": output, "thoughts_token_count": 20, "total_token_count": total,
        });
        let spans = rig(&[])
            .post(&logs(&[prompt(0, FIRST), vec![event(50, "api_response", counts)]]))
            .wait(HOUR)
            .spans();
        assert_eq!(spans.only("llm").count("gen_ai.usage.output_tokens"), 30);
        assert!(spans.only("turn")["agent.usage.cost_usd"].as_f64().unwrap() > 0.0);
    }
}

#[test]
fn spans_show_what_was_asked_answered_and_changed() {
    let spans = rig(&[("content", "full")]).play("qwen-code/tools-0.24.4").spans();
    let turn = spans.only("turn");
    assert_eq!(turn["input.value"], "Summarise the notes into summary.md");
    assert_eq!(turn["output.value"], "I wrote summary.md, with one item, as asked.");
    assert!(turn["agent.usage.cost_usd"].as_f64().unwrap() > 0.0);
    let tool = |call_id: &str| spans.0.iter().find(|span| span["gen_ai.tool.call.id"] == call_id).unwrap();
    assert_eq!(tool("call_1_0")["output.value"], "Ship on Friday.\n");
    assert_eq!([&tool("call_1_1")["tool.exit_code"], &tool("call_2_1")["tool.exit_code"]], [0, 1]);
    assert_eq!(tool("call_3_0").count("tool.lines_added"), 2);
    assert_eq!(spans.of("llm")[0]["gen_ai.response.finish_reasons"], json!(["tool_calls"]));
}

#[test]
fn hidden_prompts_keep_all_text_out_of_spans() {
    let spans = rig(&[("content", "full")]).play("qwen-code/private-0.24.4").spans();
    let sent = format!("{:?}", spans.0.iter().map(|span| &span.raw).collect::<Vec<_>>());
    let logged: String =
        capture("qwen-code/private-0.24.4").into_iter().map(|request| request.body).collect();
    for text in ["missing.txt", "Ship on Friday", "sleep 1", "Task Completed"] {
        assert!(logged.contains(text) && !sent.contains(text), "{text}");
    }
}

#[test]
fn strip_lets_no_text_leave_in_any_signal() {
    let settings = [("content", "none"), ("forward_content", "strip"), ("forward_native_traces", "1")];
    for name in ["qwen-code/detailed-0.24.4", "qwen-code/tools-0.24.4"] {
        let logged: String = capture(name).into_iter().map(|request| request.body).collect();
        let mut rig = rig(&settings);
        let sent = rig.play(name).sent();
        for text in ["Summarise the notes", "missing.txt", "Ship on Friday", "/home/dev", "I wrote summary"] {
            assert!(logged.contains(text) && !sent.contains(text), "{name}: {text}");
        }
        assert!(sent.contains("qwen3-coder-plus") && sent.contains("input_token_count"));
    }
}

#[test]
fn cache_writes_come_from_the_native_span_and_are_priced() {
    let counts = json!({
        "prompt_id": FIRST, "model": "claude-sonnet-4-5", "auth_type": "anthropic",
        "input_token_count": 10_000, "cached_content_token_count": 1000, "output_token_count": 0,
    });
    let mut response = event(50, "api_response", counts);
    response["spanId"] = json!(format!("{:016x}", 51));
    let mut rig = rig(&[]);
    rig.post(&logs(&[prompt(0, FIRST), vec![response]]));
    rig.post(&native("llm_request", 10, 50, json!({"gen_ai.usage.cache_creation.input_tokens": 4000})));
    let spans = rig.wait(HOUR).spans();
    assert_eq!(spans.only("llm").count("gen_ai.usage.cache_creation.input_tokens"), 4000);
    let listed = (5000.0 * 3.0 + 1000.0 * 0.3 + 4000.0 * 3.75) / 1e6;
    assert!((spans.only("turn")["agent.usage.cost_usd"].as_f64().unwrap() - listed).abs() < 1e-9);
}
