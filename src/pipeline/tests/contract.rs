//! The spans and the forwarded records of real runs.

use prost::Message;

use super::*;
use crate::support::assert_each;
use crate::support::fixtures::{capture, event, names, other_logs, truth, turn};
use crate::support::received::{ERROR, Span, map};
use crate::support::truth::{RECORDED_SLACK_MS, assert_true};

fn as_sent(requests: &[Recorded]) -> Received {
    let mut sent = Received::default();
    requests.iter().flat_map(decoded).for_each(|request| sent.add(request.signal.name(), &request.body));
    sent
}

const JOIN_KEYS: [&str; 3] = ["session.id", "conversation.id", "gen_ai.conversation.id"];

#[test]
fn every_capture_gives_its_true_trace_and_is_forwarded() {
    assert_each(names(".requests.jsonl.gz").into_iter().map(|name| (name.clone(), name)), |name| {
        let mut rig = match fixtures::agent_of(&name) {
            fixtures::GEMINI => Rig::new(&[]),
            agent => Rig::new(&[("agents", agent)]),
        };
        let requests = capture(&name);
        let sent = rig.replay(&requests).sent();
        assert_true(&sent.spans(), &truth(&name), RECORDED_SLACK_MS);
        assert_forwarded(sent, &as_sent(&requests));
        assert_logs_point_at_their_spans(sent);
    });
}

fn encoded_metrics(all: &Received) -> Vec<Vec<u8>> {
    all.metrics().into_iter().map(|metric| metric.raw.encode_to_vec()).collect()
}

/// Metrics go as they came. Log records gain only the join keys and the ids of a span.
fn assert_forwarded(sent: &Received, original: &Received) {
    assert!(encoded_metrics(sent) == encoded_metrics(original), "metrics changed");
    assert_eq!(sent.logs().len(), original.logs().len());
    for (mut log, original) in sent.logs().into_iter().zip(original.logs()) {
        let own_key = JOIN_KEYS.into_iter().find(|key| !original[key].is_null());
        for key in JOIN_KEYS.into_iter().filter(|key| original[key].is_null()) {
            assert_eq!(log[key], log[own_key.unwrap_or(JOIN_KEYS[0])], "{key}");
        }
        log.raw.attributes.truncate(original.raw.attributes.len());
        log.raw.trace_id.clone_from(&original.raw.trace_id);
        log.raw.span_id.clone_from(&original.raw.span_id);
        assert_eq!(log.raw, original.raw);
    }
}

fn assert_logs_point_at_their_spans(sent: &Received) {
    let spans = sent.spans();
    // A prompt that is a command starts no turn.
    for log in sent.logs().iter().filter(|log| log["command_name"].is_null()) {
        let event = log["event.name"].as_str().unwrap_or_default();
        let kind = match event.rsplit('.').next() {
            Some("user_prompt") => "turn",
            Some("api_response" | "assistant_response") => "llm",
            Some("tool_call" | "tool_result") => "tool",
            _ => continue,
        };
        let target = spans
            .0
            .iter()
            .find(|span| span.raw.trace_id == log.raw.trace_id && span.raw.span_id == log.raw.span_id);
        assert_eq!(target.map(Span::kind), Some(kind), "the span of {event}");
    }
}

#[test]
fn batches_sent_twice_change_no_span() {
    for name in ["chat-0.72.0", "subagents-0.72.0", "resume-0.72.0", "tools-0.7.0"] {
        let twice: Vec<_> =
            capture(name).into_iter().flat_map(|request| [request.clone(), request]).collect();
        assert!(Rig::new(&[]).replay(&twice).spans() == Rig::new(&[]).play(name).spans(), "{name}");
    }
}

#[test]
fn spans_have_the_names_attributes_links_and_events_of_the_contract() {
    let spans = Rig::new(&[]).play("tools-0.72.0").spans();
    let (session, turn, calls, tools) =
        (spans.only("session"), spans.only("turn"), spans.of("llm"), spans.of("tool"));
    let names = [session, turn, calls[0], tools[3]]
        .map(|span| (&*span.raw.name, span["openinference.span.kind"].as_str().unwrap()));
    let expected = [
        ("invoke_workflow gemini-cli", "CHAIN"),
        ("invoke_agent gemini-cli", "AGENT"),
        ("generate_content gemini-2.5-pro", "LLM"),
        ("execute_tool write_file", "TOOL"),
    ];
    assert_eq!(names, expected);
    assert_eq!(
        ["turn", "api_call", "tool_call", "tool_error"]
            .map(|what| session.count(&format!("session.{what}_count"))),
        [1, 4, 4, 1]
    );
    assert_eq!(
        (&session["gemini.approval_mode"], &session["gemini.session_end_reason"]),
        (&json!("yolo"), &json!("one_shot"))
    );
    assert_eq!(turn["input.value"], "Summarise the notes into summary.md");
    assert_eq!(turn["output.value"], "I wrote summary.md, with one item, as asked.");
    assert_eq!(
        (&calls[1]["gen_ai.response.id"], &calls[1]["gen_ai.response.finish_reasons"]),
        (&json!("response-2"), &json!(["stop"]))
    );
    assert!(calls[1]["input.value"].as_str().unwrap().starts_with("read_file: Ship on Friday."));
    assert_eq!((tools[2].status(), &tools[2]["error.type"]), (ERROR, &json!("file_not_found")));
    assert_eq!(
        (tools[3].count("tool.lines_added"), &*tools[3].raw.events[0].name),
        (2, "gemini_cli.file_operation")
    );

    let links = |span: &Span| {
        span.raw
            .links
            .iter()
            .map(|link| (link.span_id.clone(), map(&link.attributes)["link.type"].clone()))
            .collect::<Vec<_>>()
    };
    assert_eq!(links(tools[2]), [(calls[1].raw.span_id.clone(), json!("produced_by_llm"))]);
    assert_eq!(links(calls[2]), [(tools[2].raw.span_id.clone(), json!("consumes_tool_result"))]);
    for span in &spans.0 {
        assert_eq!(
            [&span["conversation.id"], &span["gen_ai.conversation.id"], &span.resource["session.id"]],
            [&span["session.id"]; 3]
        );
        assert!(span.resource["process.command_args"].is_null() && span["gen_ai.provider.name"].is_string());
    }
    assert_eq!(session.resource["working_directory"], "/home/dev/project");
}

#[test]
fn commands_and_hooks_end_turns_and_sessions() {
    assert_eq!(Rig::new(&[]).play("chat-0.72.0").ends("session"), ["clear", "quit"]);
    let mut rig = Rig::new(&[]);
    assert_eq!(rig.play("hooks-0.72.0").ends("turn"), ["hook", "hook"]);
    assert_eq!(rig.spans().of("hook")[0].raw.name, "hook AfterAgent");
}

#[test]
fn an_unknown_event_becomes_a_span_event() {
    let records = [turn(0, json!({})), vec![event(50, "brand_new", json!({"answer": 42}))]].concat();
    let spans = Rig::new(&[]).log(&records).wait(HOUR).spans();
    let event = &spans.only("turn").raw.events[0];
    assert_eq!((&*event.name, &map(&event.attributes)["answer"]), ("gemini_cli.brand_new", &json!(42)));
}

#[test]
fn other_programs_pass_through_untouched() {
    let request = other_logs(&["AIzaSyA0123456789012345678901234567890"]);
    let mut rig = Rig::new(&[("forward_content", "strip"), ("resource_attributes", "team=a")]);
    assert_eq!(rig.post(&request).sent().bytes("logs"), otlp::from_json(request.as_bytes()).unwrap()[0].body);
}

#[test]
fn native_spans_are_forwarded_when_asked_for_and_keep_their_logs() {
    let (requests, mut rig) = (capture("tools-0.72.0"), Rig::new(&[("forward_native_traces", "1")]));
    let (original, sent) = (as_sent(&requests), rig.replay(&requests).sent());
    assert!(original.spans().0.iter().all(|native| sent.spans().0.iter().any(|span| span.raw == native.raw)));
    for (log, original) in sent.logs().iter().zip(original.logs()) {
        assert!(
            !log.raw.span_id.is_empty()
                && (original.raw.span_id.is_empty() || log.raw.span_id == original.raw.span_id)
        );
    }
}

#[test]
fn trace_per_turn_sends_each_turn_whole_at_once() {
    let mut rig = Rig::new(&[("trace_per", "turn")]);
    let spans = rig
        .log(&turn(0, json!({})))
        .log(&turn(5000, json!({"prompt_id": "s########1"})))
        .wait(15 * SECOND)
        .spans();
    spans.assert_sound();
    let turns = spans.of("turn");
    assert!(turns.iter().all(|turn| turn.raw.parent_span_id.is_empty() && turn["session.id"] == "s"));
    assert_ne!(turns[0].raw.trace_id, turns[1].raw.trace_id);
    assert_eq!(rig.wait(HOUR).spans(), spans);
}

#[test]
fn classic_style_has_the_names_and_usage_of_the_script() {
    let spans = Rig::new(&[("span_style", "classic"), ("resource_attributes", "team=a%20b")])
        .play("tools-0.72.0")
        .spans();
    let names = [spans.only("session"), spans.only("turn"), spans.of("llm")[0], spans.of("tool")[2]]
        .map(|span| &span.raw.name);
    let expected = [
        "Gemini Session",
        "Turn #1: Summarise the notes into summary.md",
        "LLM Call: gemini-2.5-pro (1137→21 tokens)",
        "Tool: read_file (/home/dev/project/missing.txt)",
    ];
    assert_eq!(names, expected);
    assert_eq!(
        ["session", "turn"].map(|kind| spans.only(kind).count("gen_ai.usage.input_tokens")),
        [5370; 2]
    );
    assert_eq!(spans.only("turn").resource["team"], "a b");
}
