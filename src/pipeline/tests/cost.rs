//! Each expected cost is worked out from the published prices, in millionths of a dollar.

use super::*;
use crate::support::fixtures::{case, event, turn};

const NEW_YEAR_MS: u64 = 1_798_761_600_000 - START_MS;

fn cost(settings: &[(&str, &str)], ms: u64, usage: Value) -> Option<f64> {
    let spans = Rig::new(settings).log(&turn(ms, usage)).wait(HOUR).spans();
    let cost = &spans.only("llm")["llm.cost.total"];
    assert_eq!(["turn", "session"].map(|kind| &spans.only(kind)["gemini.usage.cost_usd"]), [cost; 2]);
    cost.as_f64().map(|dollars| (dollars * 1e9).round() / 1e3)
}

#[test]
fn cached_input_has_its_own_rate_and_thoughts_are_output() {
    let usage = json!({"model": "gemini-3.1-pro-preview", "input_token_count": 10_000, "cached_content_token_count": 8000, "output_token_count": 300, "thoughts_token_count": 200});
    assert_eq!(cost(&[], 0, usage), Some(4000.0 + 1600.0 + 6000.0));
}

#[test]
fn past_200_000_tokens_the_whole_call_costs_more() {
    let usage = |input: u64| json!({"model": "gemini-3.1-pro-preview", "input_token_count": input, "cached_content_token_count": 100_000, "output_token_count": 1000});
    assert_eq!(cost(&[], 0, usage(200_000)), Some(200_000.0 + 20_000.0 + 12_000.0));
    assert_eq!(cost(&[], 0, usage(200_002)), Some(400_008.0 + 40_000.0 + 18_000.0));
}

#[test]
fn the_price_is_that_of_the_time_of_the_call() {
    let usage = json!({"model": "gemini-3.8-flash", "input_token_count": 1000, "output_token_count": 100});
    assert_eq!(cost(&[], NEW_YEAR_MS - 1000, usage.clone()), Some(750.0 + 375.0));
    assert_eq!(cost(&[], NEW_YEAR_MS, usage), Some(1500.0 + 750.0));
}

#[test]
fn users_add_and_override_prices() {
    let prices = [(
        "prices",
        r#"[{model = "mine", input = 2, output = 3}, {model = "gemini-2.5-pro", input = 7, output = 9}]"#,
    )];
    assert_eq!(
        [cost(&prices, 0, json!({"model": "mine"})), cost(&prices, 0, json!({}))],
        [Some(2000.0), Some(7000.0)]
    );
}

#[test]
fn an_unknown_model_has_no_cost_and_a_total_that_lacks_it_says_so() {
    assert_eq!(cost(&[], 0, json!({"model": "mine"})), None);
    let spans = Rig::new(&[])
        .log(&turn(0, json!({})))
        .log(&turn(500, json!({"model": "mine", "prompt_id": "s########1"})))
        .wait(HOUR)
        .spans();
    assert_eq!(
        ["cost_usd", "unpriced_call_count"]
            .map(|key| spans.only("session")[&format!("gemini.usage.{key}")].as_f64()),
        [Some(0.00075), Some(1.0)]
    );
}

#[test]
fn the_sign_in_name_of_flash_and_the_computer_use_model_have_a_price() {
    let mut rig = Rig::new(&[]);
    for request in case("unpriced-models.jsonl").lines() {
        rig.post(request);
    }
    let spans = rig.wait(HOUR).spans();
    let costs: Vec<_> = spans.of("llm").iter().map(|call| call["llm.cost.total"].as_f64()).collect();
    assert_eq!(costs, [Some((1500.0 + 180.0) / 1e6), Some((1250.0 + 200.0) / 1e6)]);
}

#[test]
fn the_price_is_that_of_the_answering_model_or_else_of_the_requested_one() {
    for (answering, dollars) in [("gemini-3.5-flash", 0.0015), ("unheard-of", 0.00075)] {
        let requested = json!({"model": "gemini-3.8-flash"});
        let mut records = turn(0, requested);
        let chunks = json!([{"candidates": [{"finishReason": "STOP"}], "modelVersion": answering}]);
        let answer = json!({"model": "gemini-3.8-flash", "duration_ms": 100, "input_token_count": 1000, "response_text": chunks});
        records[2] = event(110, "api_response", answer);
        let spans = Rig::new(&[]).log(&records).wait(HOUR).spans();
        assert_eq!(spans.only("llm")["gen_ai.response.model"], answering);
        assert_eq!(spans.only("llm")["llm.cost.total"], dollars);
    }
}
