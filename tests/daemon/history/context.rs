//! What filled the context, against figures that are worked out here from the sums alone.

use serde_json::{Value, json};

use crate::rig::Home;
use crate::support::fixtures::{event, gemini_logs, response, truth};
use crate::support::list;

/// USD for a million tokens, so a cost in millionths of a dollar is 10 a plain token and 1 a cached one.
const PRICES: &str = r#"[{model = "gemini-2.5-pro", input = 10, cached_input = 1, output = 0}]"#;

/// A call with 100 tokens of output, which reads each file. Each has a size in characters.
fn call(at: u64, input: u64, cached: u64, files: &[(&str, u64)]) -> Vec<Value> {
    let asks = files
        .iter()
        .map(|(file, _)| json!({"functionCall": {"name": "read_file", "args": {"file_path": file}}}));
    let parts: Vec<Value> = asks.chain([json!({"text": "So."})]).collect();
    let counts = json!({
        "input_token_count": input, "cached_content_token_count": cached, "output_token_count": 100,
        "duration_ms": 100, "response_text": [{"candidates": [{"content": {"parts": parts}}]}],
    });
    let mut records = vec![event(at, "api_request", json!({})), event(at + 100, "api_response", counts)];
    for (place, (file, size)) in (1..).zip(files) {
        let tool = json!({
            "function_name": "read_file", "function_args": {"file_path": file}, "duration_ms": 5,
            "success": true, "content_length": size,
        });
        records.push(event(at + 100 + 10 * place, "tool_call", tool));
    }
    records
}

fn millionths(cost: &Value) -> u64 {
    (cost.as_f64().unwrap() * 1e6).round() as u64
}

#[test]
fn a_result_is_paid_for_by_every_later_call_until_a_compression() {
    let compressor = json!({"role": "utility_compressor", "input_token_count": 18_000});
    let records = [
        vec![event(0, "user_prompt", json!({}))],
        call(1000, 10_000, 0, &[("big", 3000), ("small", 1000)]),
        // It has grown by 8,100, less 100 of output: `big` lies from 10,100 to 16,100, and `small` up to 18,100.
        call(2000, 18_100, 10_000, &[]),
        call(3000, 18_200, 17_100, &[]),
        call(4000, 18_300, 0, &[("lost", 400)]),
        vec![
            event(5000, "api_request", compressor.clone()),
            response(5100, json!({"text": "Summary"}), compressor),
        ],
        call(6000, 5000, 0, &[("late", 10)]),
        call(7000, 5600, 5000, &[]),
    ];
    let home = Home::new().set("PRICES", PRICES);
    let daemon = home.start();
    daemon.log(&gemini_logs(&records.concat()));
    daemon.stop();

    let shown = home.json(&["show"]);
    let spans = list(&shown["spans"]);
    let tool = |file: &str| spans.iter().find(|span| span["attributes"]["tool.detail"] == file).unwrap();
    let share = |file| {
        json!([
            tool(file)["context_tokens"],
            tool(file)["context_calls"],
            millionths(&tool(file)["context_cost_usd"])
        ])
    };
    assert_eq!(share("big"), json!([6000, 3, 60_000 + 6000 + 60_000]));
    assert_eq!(share("small"), json!([2000, 3, 20_000 + (1000 + 10_000) + 20_000]));
    assert_eq!(share("late"), json!([500, 1, 5000]));
    assert!(tool("lost").get("context_tokens").is_none(), "the compression hides what it added");

    let misses = spans.iter().filter(|span| span.get("cache_miss_tokens").is_some());
    let misses: Vec<_> = misses
        .map(|call| json!([call["cache_miss_tokens"], millionths(&call["cache_miss_cost_usd"])]))
        .collect();
    assert_eq!(misses, [json!([18_200, 18_200 * 9])]);
    let listed = home.ok(&["show", "--context"]);
    assert!(listed.find("big") < listed.find("small") && listed.contains("estimates"), "{listed}");
}

/// The growth is taken from the scripted model's own ledger.
#[test]
fn a_subagent_has_a_context_of_its_own() {
    let home = Home::new();
    let daemon = home.start();
    daemon.play("subagents-0.72.0");
    daemon.stop();
    let shown = home.json(&["show"]);
    let spans = list(&shown["spans"]);
    let ledger = truth("subagents-0.72.0")["calls"].take();

    let mut expected = Vec::new();
    let mut conversations: Vec<_> = list(&ledger).iter().map(|call| &call["agent"]).collect();
    conversations.sort_by_key(|agent| agent.to_string());
    conversations.dedup();
    for conversation in conversations {
        let calls = list(&ledger).iter().filter(|call| call["agent"] == *conversation);
        let tokens: Vec<[u64; 3]> = calls
            .map(|call| ["input", "output", "thoughts"].map(|kind| call["tokens"][kind].as_u64().unwrap()))
            .collect();
        expected.push(tokens.windows(2).map(|pair| pair[1][0] - pair[0].iter().sum::<u64>()).sum::<u64>());
    }
    let scopes = spans.iter().filter(|span| span["kind"] == "turn" || span["kind"] == "subagent");
    let mut attributed: Vec<u64> = scopes
        .map(|scope| {
            let tools = spans.iter().filter(|span| span["parent_span_id"] == scope["span_id"]);
            tools.filter_map(|tool| tool["context_tokens"].as_u64()).sum()
        })
        .collect();
    expected.sort();
    attributed.sort();
    assert_eq!((expected.len(), attributed), (3, expected));
}
