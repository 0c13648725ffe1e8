//! Work that came after its turn was sent has a second turn span. People see the two as one turn.

use std::collections::HashMap;

use opentelemetry_proto::tonic::common::v1::KeyValue;
use opentelemetry_proto::tonic::common::v1::any_value::Value;

use super::{Kind, Node};
use crate::trace::names::{self, Name};

/// A continuation whose turn is not stored stays a turn of its own.
pub fn join_continued(nodes: Vec<Node>) -> Vec<Node> {
    let (mut continuations, mut nodes): (Vec<Node>, Vec<Node>) =
        nodes.into_iter().partition(Node::is_continuation);
    continuations.sort_by_key(|node| (node.start(), node.end()));
    let mut joined_to: HashMap<Vec<u8>, Vec<u8>> = HashMap::new();
    for continuation in continuations {
        let Some(turn) = turn_of(&continuation, &mut nodes) else {
            nodes.push(continuation);
            continue;
        };
        joined_to.insert(continuation.span.span_id.clone(), turn.span.span_id.clone());
        join(turn, continuation);
    }
    for node in &mut nodes {
        if let Some(turn) = joined_to.get(&node.span.parent_span_id) {
            node.span.parent_span_id.clone_from(turn);
        }
    }
    nodes
}

/// Files that were imported one by one repeat turn numbers, so the link decides, or else the time.
fn turn_of<'a>(continuation: &Node, nodes: &'a mut [Node]) -> Option<&'a mut Node> {
    let number = continuation.count(names::TURN_NUMBER);
    let turns =
        nodes.iter_mut().filter(|node| node.kind == Kind::Turn && node.count(names::TURN_NUMBER) == number);
    turns.max_by_key(|turn| {
        let is_linked = continuation.span.links.iter().any(|link| turn.has_id(&link.span_id));
        (is_linked, turn.start() <= continuation.start(), turn.start())
    })
}

fn join(turn: &mut Node, continuation: Node) {
    let span = &mut turn.span;
    let later = continuation.span;
    span.start_time_unix_nano = span.start_time_unix_nano.min(later.start_time_unix_nano);
    span.end_time_unix_nano = span.end_time_unix_nano.max(later.end_time_unix_nano);
    span.status = later.status;
    span.events.extend(later.events);
    span.attributes.retain(|pair| !tells_ending(&pair.key));
    for pair in later.attributes.into_iter().filter(|pair| pair.key != names::TURN_CONTINUED) {
        match span.attributes.iter_mut().find(|earlier| earlier.key == pair.key) {
            None => span.attributes.push(pair),
            Some(earlier) if is_total(&pair.key) => add(earlier, &pair),
            Some(earlier) if pair.key == names::OUTPUT => *earlier = pair,
            Some(_) => {}
        }
    }
    turn.is_open |= continuation.is_open;
    turn.joined_ids.push(later.span_id);
}

fn tells_ending(key: &str) -> bool {
    names::OUTCOME.matches(key) || [names::ERROR_TYPE, names::TURN_END_REASON].contains(&key)
}

fn is_total(key: &str) -> bool {
    let is_usage = key.split('.').nth(1) == Some("usage");
    is_usage || [names::TURN_CALLS, names::TURN_TOOLS, names::TURN_TOOL_ERRORS].contains(&key)
}

fn add(total: &mut KeyValue, more: &KeyValue) {
    let total = total.value.as_mut().and_then(|any| any.value.as_mut());
    let more = more.value.as_ref().and_then(|any| any.value.as_ref());
    match (total, more) {
        (Some(Value::IntValue(total)), Some(Value::IntValue(more))) => *total = total.saturating_add(*more),
        (Some(Value::DoubleValue(total)), Some(Value::DoubleValue(more))) => *total += more,
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use opentelemetry_proto::tonic::trace::v1::{Span, Status, status::StatusCode};
    use prost::Message;
    use serde_json::json;

    use super::*;
    use crate::otlp::span::{ATTRIBUTES, PutAttribute};

    fn node(id: u8, parent: u8, second: u64, attributes: &[(&str, &dyn PutAttribute)]) -> Node {
        let mut encoded = Vec::new();
        for (key, value) in attributes {
            value.put(&mut encoded, ATTRIBUTES, key);
        }
        let span = Span {
            span_id: vec![id],
            parent_span_id: vec![parent],
            start_time_unix_nano: second * 1_000_000_000,
            end_time_unix_nano: (second + 1) * 1_000_000_000,
            ..Span::decode(&*encoded).unwrap()
        };
        Node::new(span, false)
    }

    fn turn(id: u8, second: u64, number: u64, more: &[(&str, &dyn PutAttribute)]) -> Node {
        let common: [(&str, &dyn PutAttribute); 4] = [
            ("gen_ai.operation.name", &"invoke_agent"),
            ("turn.number", &number),
            ("agent.usage.total_tokens", &100_u64),
            ("agent.usage.cost_usd", &0.25),
        ];
        node(id, 0, second, &[&common[..], more].concat())
    }

    #[test]
    fn a_continued_turn_has_the_totals_of_all_its_spans_and_the_outcome_of_the_last() {
        let mut first = turn(1, 0, 1, &[("input.value", &"Fix it"), ("error.type", &"429")]);
        first.span.status = Some(Status { code: StatusCode::Error.into(), message: "quota".into() });
        let nodes = join_continued(vec![
            turn(3, 9, 1, &[("turn.continued", &true), ("agent.outcome", &"cancelled")]),
            first,
            turn(2, 5, 1, &[("turn.continued", &true), ("output.value", &"Done")]),
            node(4, 3, 9, &[("gen_ai.operation.name", &"await_approval")]),
            turn(5, 20, 2, &[]),
        ]);
        let [joined, approval, second] = &nodes[..] else { panic!("{} spans", nodes.len()) };
        let attributes = json!({
            "gen_ai.operation.name": "invoke_agent", "turn.number": 1, "agent.outcome": "cancelled",
            "agent.usage.total_tokens": 300, "agent.usage.cost_usd": 0.75,
            "input.value": "Fix it", "output.value": "Done",
        });
        assert_eq!(json!(joined)["attributes"], attributes);
        assert_eq!((joined.mark(), joined.failure()), (Some("cancelled"), None));
        assert_eq!(joined.end().since(joined.start()).as_secs(), 10);
        assert_eq!((approval.kind, &approval.span.parent_span_id), (Kind::Approval, &joined.span.span_id));
        assert_eq!([joined.tokens(), second.tokens()], [Some(300), Some(100)]);
    }

    #[test]
    fn a_continuation_without_its_turn_is_shown_as_the_turn() {
        let continued: [(&str, &dyn PutAttribute); 1] = [("turn.continued", &true)];
        let nodes =
            join_continued(vec![turn(1, 0, 1, &[]), turn(2, 5, 2, &continued), turn(3, 9, 2, &continued)]);
        assert_eq!(nodes.iter().map(Node::tokens).collect::<Vec<_>>(), [Some(100), Some(200)]);
    }
}
