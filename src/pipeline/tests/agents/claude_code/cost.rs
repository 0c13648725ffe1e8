//! Our cost, against the CLI's own.

use super::*;

fn cost_of(attributes: Value) -> Option<f64> {
    let spans = send(&mut rig(&[]), &[prompt(0), call(200, attributes)]).wait(HOUR).spans();
    spans.only("llm")["llm.cost.total"].as_f64()
}

#[test]
fn each_call_costs_what_the_cli_says() {
    for name in ["tools-2.0.77", "subagents-2.1.353", "compact-2.1.353"] {
        let sent = rig(&[]).play(&format!("{CLAUDE}/{name}")).sent().clone();
        let (spans, mut logs) = (sent.spans(), sent.logs());
        logs.retain(|log| log["event.name"] == "api_request");
        assert_eq!(logs.len(), spans.of("llm").len());
        for log in logs {
            let span = spans.0.iter().find(|span| span.raw.span_id == log.raw.span_id).unwrap();
            let stated: f64 = log["cost_usd"].to_string().trim_matches('"').parse().unwrap();
            let ours = span["llm.cost.total"].as_f64().unwrap();
            assert!((ours - stated).abs() < 1e-9, "{name}: {ours} against {stated}");
        }
    }
}

#[test]
fn the_hour_cache_costs_double_and_fast_mode_what_the_cli_says() {
    let written = |for_an_hour: u64| json!({"input_tokens": 0, "output_tokens": 0, "cache_creation_tokens": 1000, "cache_creation_1h_tokens": for_an_hour});
    assert!((cost_of(written(0)).unwrap() - 0.00375).abs() < 1e-9);
    assert!((cost_of(written(1000)).unwrap() - 0.006).abs() < 1e-9);
    assert_eq!(cost_of(json!({"speed": "fast", "cost_usd": "0.5"})), Some(0.5));
}

#[test]
fn usual_models_have_a_price_under_each_providers_name() {
    let models = [
        "claude-opus-5-5",
        "claude-opus-4-6[1m]",
        "claude-haiku-4-5-20251001",
        "claude-sonnet-4-5@20250929",
        "us.anthropic.claude-sonnet-4-5-20250929-v1:0",
    ];
    let unpriced: Vec<_> = models.iter().filter(|model| cost_of(json!({"model": model})).is_none()).collect();
    assert!(unpriced.is_empty(), "{unpriced:?}");
}
