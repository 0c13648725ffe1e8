//! What text leaves, and what reaches the disk.

use super::*;
use crate::store::queries::{Filter, Reader};
use crate::support::fixtures::{capture, event, response, turn};

const MARKER: &str = "PLANTED";
/// What the recorded people, models and tools wrote.
const WRITTEN: [&str; 9] = [
    "Summarise the notes",
    "Ship on Friday",
    "notes.txt",
    "summary.md",
    "sleep 1",
    "Scripted failure",
    "What do the notes",
    "task-notes",
    "/home/dev/project",
];

fn prompt_on_span(settings: &[(&str, &str)], prompt: &str) -> String {
    let spans = Rig::new(settings).log(&turn(0, json!({"prompt": prompt}))).wait(HOUR).spans();
    spans.only("turn")["input.value"].as_str().unwrap().to_owned()
}

/// Everything in the store, unpacked, and its files as they are.
fn stored(rig: &mut Rig) -> Received {
    let (mut all, reader) = (rig.sent().clone(), Reader::open(rig.folder.path()).unwrap().unwrap());
    for session in reader.sessions(&Filter::default(), 100, 0).unwrap() {
        reader.chunks(&session, |chunk| all.add("history", chunk)).unwrap();
    }
    for file in ["store.db", "store.db-wal"] {
        all.add("files", &std::fs::read(rig.folder.path().join(file)).unwrap());
    }
    all
}

fn run_with_planted_text(settings: &[(&str, &str)]) -> Received {
    let mut rig = Rig::new(&[settings, &[("forward_native_traces", "true")]].concat());
    let planted = json!({"user.email": MARKER, "next_release": MARKER, "error": MARKER, "hook_input": {"cwd": MARKER}, "stdout": MARKER});
    let records = ["config", "user_prompt", "api_error", "tool_call", "hook_call", "new"].map(|name| {
        let mut record = event(0, name, planted.clone());
        record["body"] = json!({"stringValue": MARKER});
        record
    });
    rig.log(&records).notify(
        &json!({"type": "after-agent", "sessionId": "s", "cwd": MARKER, "last-assistant-message": MARKER}),
    );
    let mut all = stored(&mut rig);
    for name in ["detailed-0.72.0", "hooks-0.72.0", "subagents-0.72.0", "retry-0.72.0", "tools-0.7.0"] {
        stored(rig.play(name)).0.values().for_each(|bytes| all.add("later", bytes));
    }
    assert_eq!(rig.spans().of("turn").len(), 7);
    all
}

#[test]
fn with_none_and_strip_no_text_reaches_the_collector_or_the_disk() {
    let (open, closed) = (
        run_with_planted_text(&[]),
        run_with_planted_text(&[("content", "none"), ("forward_content", "strip")]),
    );
    for text in WRITTEN.into_iter().chain([MARKER]) {
        assert!(open.contains(text) && !closed.contains(text), "{text}");
    }
}

#[test]
fn with_log_prompts_off_the_command_line_leaves_on_no_signal() {
    let mut requests = capture("private-0.72.0");
    for _ in 0..2 {
        assert!(
            !Rig::new(&[("forward_native_traces", "true")]).replay(&requests).sent().contains(WRITTEN[0])
        );
        // As if the daemon had started after the CLI, and missed its settings.
        requests.retain(|request| !request.body.contains("gemini_cli.config"));
    }
    assert!(
        Rig::new(&[])
            .play("tools-0.72.0")
            .sent()
            .logs()
            .iter()
            .all(|log| log.resource["process.command_args"].is_array())
    );
}

#[test]
fn secrets_are_masked_even_across_the_cut() {
    let tail = "Zq7Zq7Zq7Zq7Zq7Zq7Zq7Zq7Zq7Zq7Zq7Zq7";
    let mut secrets =
        ["AIza", "ya29.", "ghp_", "github_pat_", "sk-proj-", "xoxb-", "Bearer ", "aws_secret_access_key = "]
            .map(|start| format!("{start}{tail}"))
            .to_vec();
    secrets.extend([
        format!("AKIA{}", &tail.to_uppercase()[..16]),
        format!("postgres://app:{tail}@db/main"),
        format!("-----BEGIN RSA PRIVATE KEY-----\n{}\n-----END RSA PRIVATE KEY-----", tail.repeat(200)),
        format!("ticket-{tail}"),
    ]);
    for (secret, before) in secrets.iter().flat_map(|secret| [(secret, 3), (secret, 385)]) {
        let text = prompt_on_span(
            &[("mask_patterns", r"ticket-\w+")],
            &format!("{} {secret} and more", "é".repeat(before)),
        );
        assert!(!text.to_lowercase().contains("zq7") && text.chars().count() <= 400, "{text}");
        assert!(before > 3 || text.contains("[REDACTED]") && text.ends_with(" and more"), "{text}");
    }
    assert_eq!(prompt_on_span(&[("mask_secrets", "false")], &secrets[0]), secrets[0]);
    let harmless = "the bearer of task-queue-with-a-long-name at https://example.com:8080/a@b";
    assert_eq!(prompt_on_span(&[], harmless), harmless);
}

#[test]
fn redact_masks_forwarded_text_and_keep_does_not() {
    let key = format!("AIza{}", "x".repeat(35));
    let records = [response(110, json!({"text": format!("Use\n{key}\"")}), json!({}))];
    assert!(Rig::new(&[]).log(&records).sent().contains(&key));
    let logs = Rig::new(&[("forward_content", "redact")]).log(&records).sent().logs();
    let chunks: Value = serde_json::from_str(logs[0]["response_text"].as_str().unwrap()).unwrap();
    assert_eq!(chunks[0]["candidates"][0]["content"]["parts"][0]["text"], "Use\n[REDACTED]\"");
}

#[test]
fn full_adds_messages_arguments_and_results_up_to_a_size() {
    let spans = Rig::new(&[("content", "full")]).play("tools-0.72.0").spans();
    let json = |text: &Value| serde_json::from_str::<Value>(text.as_str().unwrap()).unwrap();
    let (input, output) = (
        json(&spans.of("llm")[1]["gen_ai.input.messages"]),
        json(&spans.of("llm")[0]["gen_ai.output.messages"]),
    );
    assert_eq!([0, 1, 2].map(|index| input[index]["role"].clone()), ["user", "assistant", "tool"]);
    assert_eq!(
        [&input[2]["parts"][0]["type"], &output[0]["parts"][1]["type"], &output[0]["finish_reason"]],
        ["tool_call_response", "tool_call", "stop"]
    );
    let read = spans.0.iter().find(|span| span["tool.detail"] == "/home/dev/project/notes.txt").unwrap();
    assert_eq!(read["gen_ai.tool.call.result"], "Ship on Friday.\n");
    assert_eq!(json(&read["gen_ai.tool.call.arguments"])["file_path"], read["tool.detail"]);
    assert_eq!(prompt_on_span(&[("content", "full")], &"é".repeat(50_000)).chars().count(), 32_768);
}

#[test]
fn spans_honour_log_prompts_where_an_older_release_does_not() {
    let mut rig = Rig::new(&[("content", "full")]);
    let spans = rig.play("private-0.24.0").spans();
    assert!(rig.sent().contains("Summarise the notes"));
    assert_eq!(spans.of("llm").len(), 4);
    assert!(spans.0.iter().all(|span| !format!("{:?}", span.raw).contains("Summarise the notes")));
}

#[test]
fn with_log_prompts_off_no_text_reaches_a_span_or_the_history_whichever_records_were_missed() {
    for case in ["private-no-config", "private-tool-args"] {
        let file = std::fs::read_to_string(fixtures::path(&format!("cases/{case}.jsonl"))).unwrap();
        for prompt_event in ["gemini_cli.user_prompt", "gemini_cli.missed"] {
            let mut rig = Rig::new(&[("content", "full"), ("forward_content", "strip")]);
            for request in file.lines() {
                rig.post(&request.replace("gemini_cli.user_prompt", prompt_event));
            }
            let id = json!("11111111-2222-4333-8444-555555555555");
            let leaky = json!({"session.id": id, "error": "CANARY", "stdout": "CANARY", "reasoning": "CANARY", "success": false});
            rig.log(
                &["api_error", "tool_call", "hook_call", "model_routing"]
                    .map(|name| event(0, name, leaky.clone())),
            );
            assert!(rig.wait(HOUR).spans().of("llm").len() >= 2);
            assert!(!stored(&mut rig).contains("CANARY"), "{case}");
        }
    }
}

#[test]
fn a_preview_keeps_the_question_after_piped_input() {
    for lines in [50, 50_000] {
        let prompt = format!("Log:\n{}Why did it fail?", "déjà vu again\n".repeat(lines));
        let preview = prompt_on_span(&[], &prompt);
        let (head, tail) = preview.split_once('…').unwrap();
        assert!(prompt.starts_with(head) && prompt.ends_with(tail), "{preview}");
        assert_eq!([head, tail].map(|part| part.chars().count()), [240, 159]);
    }
    assert_eq!(prompt_on_span(&[], &"é".repeat(400)), "é".repeat(400));
}

#[test]
fn secrets_are_masked_across_both_cuts_of_a_preview() {
    use crate::privacy::{Content, Secrets, TextPolicy};
    let policy = TextPolicy { content: Content::Preview, secrets: Secrets::new(true, Vec::new()) };
    let token = |size| format!("ghp_{}", "Zq7".repeat(size));
    let key = |lines| {
        let body = format!("{}\n", "Zq7".repeat(21)).repeat(lines);
        format!("-----BEGIN RSA PRIVATE KEY-----\n{body}-----END RSA PRIVATE KEY-----")
    };
    // The mask of the second secret pulls the rest of the first towards the end.
    let pair = format!("password: \"{}\" {}", "Zq7 ".repeat(1000), token(5400));
    for secret in [token(12), token(30_000), key(100), key(1000), pair] {
        for (before, after) in
            [0, 225, 1000, 30_000].into_iter().flat_map(|n| [0, 140, 30_000].map(|m| (n, m)))
        {
            let text = format!("{} {secret} {}?", "é".repeat(before), "é".repeat(after));
            let preview = policy.preview(&text).unwrap();
            assert!(!preview.contains("q7") && preview.chars().count() <= 400, "{preview}");
            assert!(preview.ends_with('?') || secret.starts_with("password"), "{preview}");
        }
    }
}
