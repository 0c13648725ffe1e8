//! `request_text` repeats the whole conversation, so it is read from its end and no further than needed.

use memchr::memmem;
use serde::de::IgnoredAny;

use super::messages::{Function, Message, Part, parse};
use crate::agents::Record;
use crate::otlp::attributes::Any;
use crate::privacy::{Content, FULL_CHARS, TextPolicy, label};

/// The second is in the details that follow a request and its response.
pub const CONVERSATION_KEYS: &[&str] = &["request_text", "gen_ai.input.messages"];
const DIRECTORY_MARKS: [&str; 2] =
    [r"Workspace Directories:**\n  - ", "currently working in the directory: "];
/// What follows a prompt that names files with `@`.
pub const FILES_MARK: &str = "--- Content from referenced files ---";
/// How the CLI's own questions to the model begin. Releases without roles tell them apart in no other way.
const CHECK_MARKS: [&str; 2] = ["Analyze *only* the content", "Please analyze the conversation history"];
pub const SHELL_TOOL: &str = "run_shell_command";
/// What the shell tool puts after the exit code, in the releases that log that nowhere else.
const AFTER_EXIT_CODE: [&str; 3] = ["Signal: ", "Background PIDs: ", "Process Group PGID: "];
const PREAMBLE_BYTES: usize = 4096;
/// Places that are tried as the start of the last message, before the list is parsed from its front.
const MAX_GUESSES: usize = 8;

#[derive(Default)]
pub struct RequestText {
    pub last_message: Option<String>,
    /// The latest messages, with `content = "full"`.
    pub messages: Option<String>,
    /// If the last message is one.
    pub prompt: Option<Prompt>,
    pub tool_results: Vec<ToolResult>,
    pub directory: Option<String>,
}

pub struct Prompt {
    pub text: Option<String>,
    pub length: u64,
    /// The CLI wrote it.
    pub is_check: bool,
}

pub struct ToolResult {
    pub tool: String,
    pub call_id: Option<String>,
    pub text: Option<String>,
    pub exit_code: Option<i64>,
}

impl RequestText {
    pub fn of(record: &Record<'_>, policy: &TextPolicy) -> Self {
        match record.attributes.get("request_text") {
            Some(Any::Text(text)) => Self::read(text, policy),
            _ => Self::default(),
        }
    }

    fn read(text: &[u8], policy: &TextPolicy) -> Self {
        let mut request = Self::default();
        let list = text.trim_ascii().strip_prefix(b"[").and_then(|rest| rest.strip_suffix(b"]"));
        let Some(mut earlier) = list else {
            if !matches!(text.first(), Some(b'[' | b'{')) {
                request.last_message = str::from_utf8(text).ok().and_then(|text| policy.body(text));
            }
            return request;
        };
        let Some(last) = pop_message(&mut earlier) else { return request };
        request.last_message = policy.body(&last.readable());
        request.directory = directory(text, PREAMBLE_BYTES).and_then(|directory| policy.preview(&directory));
        if !last.has_results() {
            request.prompt = Prompt::in_message(&last, policy);
        }
        request.tool_results = last.results().map(|result| ToolResult::of(result, policy)).collect();
        if policy.content == Content::Full {
            let mut messages = vec![last.conventional()];
            while let Some(message) = pop_message(&mut earlier)
                && text.len() - earlier.len() < FULL_CHARS * 3 / 4
            {
                messages.push(message.conventional());
            }
            request.messages = policy.json(&messages.into_iter().rev().flatten().collect());
        }
        request
    }
}

impl Prompt {
    /// The message can begin with earlier text that got no answer.
    fn in_message(message: &Message, policy: &TextPolicy) -> Option<Self> {
        let texts = message.parts.0.iter().filter_map(Part::spoken);
        let text = texts.take_while(|text| !text.trim_start().starts_with(FILES_MARK)).last()?;
        let is_check = CHECK_MARKS.iter().any(|mark| text.starts_with(mark));
        Some(Self { text: policy.body(text), length: text.chars().count() as u64, is_check })
    }
}

impl ToolResult {
    fn of(result: &Function, policy: &TextPolicy) -> Self {
        let is_kept = policy.content == Content::Full;
        let is_command = result.name == SHELL_TOOL;
        let text = if is_kept || is_command { result.result() } else { String::new() };
        Self {
            tool: label(&result.name),
            call_id: result.id.as_deref().map(label),
            text: if is_kept { policy.body(&text) } else { None },
            exit_code: if is_command { exit_code(&text) } else { None },
        }
    }
}

pub fn exit_code(result: &str) -> Option<i64> {
    let line = result.lines().rfind(|line| !AFTER_EXIT_CODE.iter().any(|start| line.starts_with(start)))?;
    line.strip_prefix("Exit Code: ")?.parse().ok()
}

/// Takes the last message off the elements of a JSON list.
///
/// Inside a string every quote is escaped, so `,{"` begins an object. Only the one that begins the
/// last element parses right up to the end.
fn pop_message(elements: &mut &[u8]) -> Option<Message> {
    let all = *elements;
    let objects = memmem::rfind_iter(all, br#",{""#).map(|comma| comma + 1);
    let guesses = objects.filter(|&start| looks_like_message(&all[start..])).take(MAX_GUESSES);
    let mut starts = guesses.chain(std::iter::once_with(|| start_of_last_element(all)));
    let (start, message) = starts.find_map(|start| Some((start, parse(&all[start..])?)))?;
    *elements = &all[..start.saturating_sub(1)];
    Some(message)
}

fn looks_like_message(json: &[u8]) -> bool {
    json.starts_with(br#"{"role""#) || json.starts_with(br#"{"parts""#)
}

fn start_of_last_element(elements: &[u8]) -> usize {
    let mut rest = elements;
    while let Some(next) = after_first_element(rest) {
        rest = next;
    }
    elements.len() - rest.len()
}

fn after_first_element(elements: &[u8]) -> Option<&[u8]> {
    let mut stream = serde_json::Deserializer::from_slice(elements).into_iter::<IgnoredAny>();
    stream.next()?.ok()?;
    elements.get(stream.byte_offset()..)?.trim_ascii_start().strip_prefix(b",")
}

/// The working directory, which the CLI names within the first `preamble_bytes` of a request.
pub fn directory(request: &[u8], preamble_bytes: usize) -> Option<String> {
    let preamble = request.get(..preamble_bytes).unwrap_or(request);
    let start = DIRECTORY_MARKS
        .iter()
        .find_map(|mark| Some(memmem::find(preamble, mark.as_bytes())? + mark.len()))?;
    // A Windows path can hold `\\n`, which is no line break.
    let rest = &preamble[start..];
    let is_line_break =
        |at: &usize| rest[..*at].iter().rev().take_while(|byte| **byte == b'\\').count() % 2 == 0;
    let end = memmem::find_iter(rest, br"\n").find(is_line_break)?;
    parse(format!("\"{}\"", String::from_utf8_lossy(&rest[..end])))
}
