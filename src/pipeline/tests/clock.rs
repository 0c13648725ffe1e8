//! The agent's clock is set back or forward.

use super::*;
use crate::support::fixtures::{event, response, turn};

const HOUR_MS: u64 = 3_600_000;

fn numbered_turn(number: u64, ms: u64) -> Vec<Value> {
    turn(ms, json!({"prompt_id": format!("s########{number}")}))
}

#[test]
fn a_clock_set_back_in_a_long_session_loses_no_turn_and_repeats_still_count_once() {
    let mut rig = Rig::new(&[]);
    let time_of = |number: u64| if number < 99 { HOUR_MS + number * 1000 } else { number * 1000 };
    for _ in 0..2 {
        for number in 0..110 {
            rig.log(&numbered_turn(number, time_of(number)));
        }
    }
    let spans = rig.wait(HOUR).spans();
    spans.assert_sound();
    assert_eq!(spans.of("turn").len(), 110);
    assert_eq!(spans.only("session").count("gemini.usage.total_token_count"), 110_000);
    assert_eq!(rig.pipeline.repeated_events, 330);
}

#[test]
fn a_step_anywhere_in_a_turn_leaves_one_whole_turn() {
    let records_with_step = |first_after: usize, clock_after: u64| {
        let at = |place: usize, ms: u64| ms + if place < first_after { HOUR_MS } else { clock_after };
        vec![
            event(at(0, 0), "user_prompt", json!({"prompt": "Go"})),
            event(at(1, 10), "api_request", json!({})),
            response(at(2, 110), json!({"functionCall": {"name": "ls"}}), json!({})),
            event(at(3, 200), "tool_call", json!({"function_name": "ls", "duration_ms": 80})),
            event(at(4, 210), "api_request", json!({})),
            response(at(5, 310), json!({"text": "Done."}), json!({})),
        ]
    };
    for first_after in 1..6 {
        for (clock_after, batch_size) in [(0, 1), (0, 6), (2 * HOUR_MS, 1), (2 * HOUR_MS, 6)] {
            let mut rig = Rig::new(&[]);
            for batch in records_with_step(first_after, clock_after).chunks(batch_size) {
                rig.log(batch);
            }
            let spans = rig.wait(20 * SECOND).spans();
            let turn = spans.only("turn");
            assert_eq!((spans.of("llm").len(), spans.of("tool").len()), (2, 1));
            assert_eq!(turn["output.value"], "Done.");
            let (start, end) = turn.times();
            assert!(clock_after > 0 || end - start < 1000);
        }
    }
}
