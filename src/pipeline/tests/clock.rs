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
