use super::*;
use crate::support::fixtures;

fn cost(users: &str, model: &str, day: &str, input: u64) -> Option<f64> {
    let users: BTreeMap<String, Vec<Price>> = toml::from_str(users).unwrap();
    let prices = Prices::new(users.into_values().flatten().collect()).unwrap();
    let usage = Usage { input, cache_read: 500, cache_write: 200, output: 70, ..Usage::default() };
    prices.cost(model, format!("{day}T00:00Z").parse::<jiff::Timestamp>().unwrap().into(), &usage)
}

fn listed(model: &str) -> Option<f64> {
    cost("", model, "2026-12-20", 1000)
}

#[test]
fn every_name_date_and_tier_costs_what_genai_prices_computes() {
    let costs = std::fs::read_to_string(fixtures::path("genai-prices-costs.txt")).unwrap();
    assert!(costs.lines().count() > 500);
    for line in costs.lines().skip(1) {
        let [model, day, input, dollars] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let ours = cost("", model, day, input.parse().unwrap()).expect(line);
        assert!((ours - dollars.parse::<f64>().unwrap()).abs() < 1e-12, "{line}: {ours}");
    }
}

#[test]
fn a_name_may_have_a_path_capitals_or_a_version() {
    for (name, model) in [
        ("models/Gemini-3.8-Flash", "gemini-3.8-flash"),
        ("gemini-3.1-pro-preview-customtools", "gemini-3.1-pro-preview"),
        ("gemini-3-flash", "gemini-3.5-flash"),
        ("claude-sonnet-4-5-20250929", "claude-sonnet-4-5"),
        ("gpt-6.2-sol-20261201", "gpt-6.2-sol"),
        ("qwen3-coder-plus", "qwen/qwen3-coder-plus"),
    ] {
        assert_eq!(listed(name), Some(listed(model).unwrap()), "{name}");
    }
}

#[test]
fn a_name_that_only_resembles_a_model_has_no_price() {
    for name in
        ["", "/", "#", "é", "gemini", "gemini-3.5-flash-x", "gemini-3.8-flash-x-tts", "my-gpt-6.2-sol"]
    {
        assert_eq!(listed(name), None, "{name}");
    }
}

#[test]
fn a_users_price_has_a_rate_for_cache_writes_and_covers_an_alias() {
    let users = r#"[[prices]]
        model = "gemini-3.5-flash"
        from = 2026-06-01
        input = 2
        cache_write = 3
        output = 10
        long_context = { above = 1000, input = 4, cached_input = 1, cache_write = 5, output = 20 }"#;
    let cost = |day, input| cost(users, "gemini-3-flash", day, input);
    assert_eq!(cost("2026-06-01", 1000), Some((1600.0 + 600.0 + 700.0) / 1e6));
    assert_eq!(cost("2026-06-01", 1100), Some((1600.0 + 500.0 + 1000.0 + 1400.0) / 1e6));
    assert_eq!(cost("2026-05-31", 1000), listed("gemini-3.5-flash"));
}

#[test]
fn no_more_is_cached_than_was_sent() {
    let users = "prices = [{model = 'm', input = 100, cached_input = 1, cache_write = 2, output = 0}]";
    assert_eq!(cost(users, "m", "2026-01-01", 600), Some(700.0 / 1e6));
    assert_eq!(cost(users, "m", "2026-01-01", 100), Some(100.0 / 1e6));
}
