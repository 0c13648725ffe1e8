//! The records of a model call: request, response, error, and the details that follow each.

use super::Record;
use super::content::{read_request, read_response};
use crate::otlp::attributes::Any;
use crate::privacy::label;
use crate::session::event::*;

impl Record<'_> {
    fn model(&self) -> Model {
        Model {
            prompt_id: label(self.prompt_id()),
            name: self.label(&["model", "model_name"]),
            role: self.label(&["role"]),
            helper: self.is_helper(),
            ..Model::default()
        }
    }

    pub(super) fn request(&self) -> Kind {
        let request = match self.attributes.get("request_text") {
            Some(Any::Text(text)) => {
                Request { has_text: !text.is_empty(), ..read_request(text, self.policy) }
            }
            _ => Request::default(),
        };
        Kind::Request(self.owner(), Request { model: self.model(), ..request })
    }

    pub(super) fn response(&self) -> Kind {
        // The oldest releases log some failures as responses.
        if self.text(&["error", "error.message"]).is_some()
            || self.status().is_some_and(|status| status >= 400)
        {
            return self.error();
        }
        let (mut response, streamed) =
            read_response(self.text(&["response_text"]).unwrap_or_default(), self.policy);
        // Where there are no roles: only the agent's own calls are streamed.
        response.model =
            Model { helper: self.is_helper().or(streamed.map(|streamed| !streamed)), ..self.model() };
        response.duration = self.duration();
        response.answer.status = self.status();
        response.answer.usage = self.usage();
        let mut reasons: Vec<String> = Vec::new();
        for reason in
            self.attributes.get("finish_reasons").into_iter().flat_map(Any::elements).filter_map(Any::text)
        {
            if reasons.len() < 8 && !reasons.iter().any(|known| known == reason) {
                reasons.push(label(reason));
            }
        }
        if !reasons.is_empty() {
            response.answer.finish_reasons = reasons;
        }
        Kind::Response(self.owner(), response)
    }

    pub(super) fn error(&self) -> Kind {
        let status = self.status();
        let says_abort = |keys| {
            self.text(keys).is_some_and(|text| text.contains("AbortError") || text.contains("aborted"))
        };
        let sequel = if status.is_none()
            && (says_abort(&["error", "error.message"]) || says_abort(&["error_type", "error.type"]))
        {
            Sequel::Cancelled
        } else {
            let failure = self.failure(&status.map_or("api_error".to_owned(), |status| status.to_string()));
            Sequel::Failed { failure, retryable: matches!(status, None | Some(408 | 429 | 499 | 500..)) }
        };
        let answer = Answer { status, ..Answer::default() };
        let response =
            Response { model: self.model(), duration: self.duration(), answer, sequel, asks: Vec::new() };
        Kind::Response(self.owner(), response)
    }

    fn status(&self) -> Option<i64> {
        let status = self.count("status_code").or(self.count("http.status_code"));
        status.filter(|status| (100..600).contains(status)).map(|status| status as i64)
    }

    /// All zeros means that the counts are unknown.
    fn usage(&self) -> Option<Usage> {
        let count = |key| self.count(key).unwrap_or_default();
        let mut usage = Usage {
            input: count("input_token_count"),
            output: count("output_token_count"),
            cached: count("cached_content_token_count"),
            thoughts: count("thoughts_token_count"),
            tool: count("tool_token_count"),
            total: count("total_token_count"),
        };
        if usage.total == 0 {
            usage.total = usage.all_input() + usage.all_output();
        }
        (usage.total > 0).then_some(usage)
    }

    pub(super) fn describes_response(&self) -> bool {
        let is_of_response =
            |key: &[u8]| key.starts_with(b"gen_ai.response.") || key.starts_with(b"gen_ai.usage.");
        self.attributes.raw().iter().any(|(key, _)| is_of_response(key))
    }

    pub(super) fn add_details(&self, call: &mut Kind) {
        let model = match call {
            Kind::Request(_, request) => &mut request.model,
            Kind::Response(_, Response { model, answer, .. }) => {
                answer.id = self.label(&["gen_ai.response.id"]).or(answer.id.take());
                answer.model = self.label(&["gen_ai.response.model"]).or(answer.model.take());
                model
            }
            _ => return,
        };
        model.provider = self.label(&["gen_ai.provider.name"]);
        model.settings = self.facts(|key| {
            let is_sampling = key.starts_with("gen_ai.request.") && key != "gen_ai.request.model";
            is_sampling || matches!(key, "gen_ai.output.type" | "server.address" | "server.port")
        });
    }
}
