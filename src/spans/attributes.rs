use opentelemetry::{Array, KeyValue, Value};

use super::Style;
use crate::agents::gemini::{AGENT_NAME, DEFAULT_PROVIDER};
use crate::session::Session;
use crate::session::event::{Answer, EndReason, Input, Model, Scalar, ToolRun};
use crate::session::work::{Exchange, Outcome, Totals, What, Work};

pub fn reason_name(reason: EndReason) -> &'static str {
    match reason {
        EndReason::Open => "open",
        EndReason::NextTurn => "next_turn",
        EndReason::Hook => "hook",
        EndReason::Finished => "conversation_finished",
        EndReason::Idle => "idle",
        EndReason::Quit => "quit",
        EndReason::Clear => "clear",
        EndReason::ProcessExit => "process_exit",
        EndReason::OneShot => "one_shot",
        EndReason::Resumed => "resumed",
        EndReason::Shutdown => "shutdown",
        EndReason::Limit => "limit",
        EndReason::Imported => "imported",
    }
}

pub fn fact((key, scalar): &(String, Scalar)) -> KeyValue {
    KeyValue::new(key.clone(), value(scalar))
}

fn value(scalar: &Scalar) -> Value {
    match scalar {
        Scalar::Text(text) => text.clone().into(),
        Scalar::Int(number) => (*number).into(),
        Scalar::Real(number) => (*number).into(),
        Scalar::Bool(flag) => (*flag).into(),
        Scalar::Texts(texts) => texts_value(texts),
    }
}

fn texts_value(texts: &[String]) -> Value {
    Value::Array(Array::String(texts.iter().cloned().map(Into::into).collect()))
}

struct List(Vec<KeyValue>);

pub fn of(work: &Work, session: &Session, style: Style) -> Vec<KeyValue> {
    let (kind, operation) = match work.what {
        What::Session { .. } => ("CHAIN", "invoke_workflow"),
        What::Turn { .. } | What::Subagent { .. } => ("AGENT", "invoke_agent"),
        What::Call { .. } => ("LLM", "generate_content"),
        What::Tool { .. } => ("TOOL", "execute_tool"),
        What::Hook(_) => ("CHAIN", "hook"),
        What::Overflow => ("CHAIN", "overflow"),
    };
    let mut list = List(Vec::with_capacity(40));
    list.put("openinference.span.kind", kind);
    list.put("gen_ai.operation.name", operation);
    list.put("gen_ai.provider.name", session.provider.as_deref().unwrap_or(DEFAULT_PROVIDER).to_owned());
    for key in ["session.id", "conversation.id", "gen_ai.conversation.id"] {
        list.put(key, session.id.clone());
    }
    list.some("turn.number", work.turn.map(i64::from));
    list.outcome(work);
    match &work.what {
        What::Session { totals, reason, exchange } => {
            list.exchange(exchange);
            list.put("gen_ai.workflow.name", AGENT_NAME);
            list.put("gemini.session_end_reason", reason_name(*reason));
            list.count("session.turn_count", totals.turns);
            list.count("session.api_call_count", totals.calls);
            list.count("session.tool_call_count", totals.tools);
            list.count("session.tool_error_count", totals.tool_errors);
            list.setup(session);
            list.totals(totals, style);
        }
        What::Turn { totals, reason, turn } => {
            list.put("gen_ai.agent.name", AGENT_NAME);
            list.put("turn.end_reason", reason_name(*reason));
            list.count("turn.api_call_count", totals.calls);
            list.count("turn.tool_call_count", totals.tools);
            list.count("turn.tool_error_count", totals.tool_errors);
            list.some("prompt.length", turn.prompt_length.map(whole));
            list.text("gemini.prompt_id", &turn.prompt_id);
            list.text("input.value", &turn.prompt);
            list.text("output.value", &turn.output);
            list.totals(totals, style);
            if work.parent.is_none() {
                list.setup(session);
            }
        }
        What::Subagent { totals, agent } => {
            list.put("gen_ai.agent.id", agent.id.clone());
            list.text("gen_ai.agent.name", &agent.name);
            list.some("gemini.agent.terminate_reason", agent.end.as_ref().and_then(|end| end.reason.clone()));
            list.exchange(&agent.exchange);
            list.totals(totals, Style::Otel);
        }
        What::Call { model, input, answer } => list.call(model, input, answer),
        What::Tool { run, result } => list.tool(run, result, &work.outcome),
        What::Hook(hook) => {
            list.put("gemini.hook.event", hook.event.clone());
            let named = |key: &str| format!("gemini.hook.{}", key.strip_prefix("hook_").unwrap_or(key));
            list.0.extend(hook.facts.iter().map(|(key, scalar)| KeyValue::new(named(key), value(scalar))));
        }
        What::Overflow => {}
    }
    list.0
}

fn whole(count: u64) -> i64 {
    count.try_into().unwrap_or(i64::MAX)
}

impl List {
    fn put(&mut self, key: &'static str, value: impl Into<Value>) {
        self.0.push(KeyValue::new(key, value));
    }

    fn some(&mut self, key: &'static str, value: Option<impl Into<Value>>) {
        self.0.extend(value.map(|value| KeyValue::new(key, value)));
    }

    fn text(&mut self, key: &'static str, text: &Option<String>) {
        self.some(key, text.clone());
    }

    fn count(&mut self, key: &'static str, count: u64) {
        self.put(key, whole(count));
    }

    fn outcome(&mut self, work: &Work) {
        match (&work.outcome, &work.what) {
            (Outcome::Ok, _) => {}
            (Outcome::Failed(failure), _) => self.put("error.type", failure.kind.clone()),
            (Outcome::Cancelled, _) => self.put("gemini.outcome", "cancelled"),
            (Outcome::Running, _) => self.put("gemini.outcome", "running"),
            (Outcome::Unfinished, What::Call { .. } | What::Turn { .. }) => {
                self.put("gemini.outcome", "unanswered")
            }
            (Outcome::Unfinished, _) => {
                self.put("gemini.outcome", "unfinished");
                self.some("error.type", work.is_error().then_some("unfinished"));
            }
        }
        if let Some((start, end)) = work.late.filter(|&times| times != (work.start, work.end)) {
            self.count("gemini.late.start_time_unix_nano", start);
            self.count("gemini.late.end_time_unix_nano", end);
        }
    }

    fn exchange(&mut self, exchange: &Exchange) {
        self.text("input.value", &exchange.input);
        self.text("output.value", &exchange.output);
    }

    fn setup(&mut self, Session { setup, directory, .. }: &Session) {
        self.text("gemini.model", &setup.model);
        self.text("gemini.approval_mode", &setup.approval_mode);
        self.some("gemini.sandbox_enabled", setup.sandbox);
        self.text("gemini.mcp_servers", &setup.mcp_servers);
        self.text("user.id", &setup.user);
        self.text("working_directory", directory);
    }

    fn totals(&mut self, totals: &Totals, style: Style) {
        let usage = totals.usage;
        self.count("gemini.usage.input_token_count", usage.input);
        self.count("gemini.usage.output_token_count", usage.output);
        self.count("gemini.usage.cached_content_token_count", usage.cached);
        self.count("gemini.usage.thoughts_token_count", usage.thoughts);
        self.count("gemini.usage.tool_token_count", usage.tool);
        self.count("gemini.usage.total_token_count", usage.total);
        self.some("gemini.usage.cost_usd", totals.known_cost());
        self.some(
            "gemini.usage.unpriced_call_count",
            Some(whole(totals.unpriced_calls)).filter(|count| *count > 0),
        );
        if style == Style::Classic {
            self.count("gen_ai.usage.input_tokens", usage.all_input());
            self.count("gen_ai.usage.output_tokens", usage.all_output());
        }
    }

    fn call(&mut self, model: &Model, input: &Input, answer: &Answer) {
        self.text("gen_ai.request.model", &model.name);
        self.0.extend(model.settings.iter().map(fact));
        self.text("gen_ai.response.id", &answer.id);
        self.text("gen_ai.response.model", &answer.model);
        if !answer.finish_reasons.is_empty() {
            self.put("gen_ai.response.finish_reasons", texts_value(&answer.finish_reasons));
        }
        self.some("http.response.status_code", answer.status);
        let implied_role = if model.helper == Some(true) { "utility" } else { "main" };
        self.put("gemini.role", model.role.as_deref().unwrap_or(implied_role).to_owned());
        self.put("gemini.prompt_id", model.prompt_id.clone());
        self.some("llm.model_name", answer.model.clone().or_else(|| model.name.clone()));
        self.put("llm.provider", "google");
        self.text("input.value", &input.last_message);
        self.text("output.value", &answer.text);
        self.text("gen_ai.input.messages", &input.messages);
        self.text("gen_ai.output.messages", &answer.messages);
        if let Some(usage) = answer.usage {
            for (conventional, openinference, count) in [
                ("gen_ai.usage.input_tokens", "llm.token_count.prompt", usage.all_input()),
                ("gen_ai.usage.output_tokens", "llm.token_count.completion", usage.all_output()),
                (
                    "gen_ai.usage.cache_read.input_tokens",
                    "llm.token_count.prompt_details.cache_read",
                    usage.cached,
                ),
                (
                    "gen_ai.usage.reasoning.output_tokens",
                    "llm.token_count.completion_details.reasoning",
                    usage.thoughts,
                ),
            ] {
                self.count(conventional, count);
                self.count(openinference, count);
            }
            self.count("llm.token_count.total", usage.total);
        }
        self.some("llm.cost.total", answer.cost);
    }

    fn tool(&mut self, run: &ToolRun, result: &Option<String>, outcome: &Outcome) {
        self.put("gen_ai.tool.name", run.ask.name.clone());
        self.put("gen_ai.tool.type", if run.mcp_server.is_some() { "extension" } else { "function" });
        self.text("gen_ai.tool.call.id", &run.ask.call_id);
        self.put("tool.name", run.ask.name.clone());
        self.put("tool.success", matches!(outcome, Outcome::Ok));
        self.text("tool.decision", &run.decision);
        self.text("tool.detail", &run.ask.detail);
        self.text("tool.mcp_server_name", &run.mcp_server);
        self.some("tool.lines_added", run.lines.map(|(added, _)| whole(added)));
        self.some("tool.lines_removed", run.lines.map(|(_, removed)| whole(removed)));
        self.text("input.value", &run.ask.arguments);
        self.text("output.value", result);
        if run.ask.is_whole {
            self.text("gen_ai.tool.call.arguments", &run.ask.arguments);
        }
        self.text("gen_ai.tool.call.result", result);
    }
}
