//! The result of one check, as `doctor` prints it.

use serde::Serialize;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum Severity {
    #[serde(rename = "ok")]
    Ok,
    #[serde(rename = "warn")]
    Warning,
    #[serde(rename = "fail")]
    Failure,
}

#[derive(Serialize)]
pub struct Finding {
    pub name: &'static str,
    #[serde(rename = "level")]
    pub severity: Severity,
    pub detail: String,
    pub fix: Option<String>,
}

impl Finding {
    pub fn ok(name: &'static str, detail: impl ToString) -> Self {
        Self { name, severity: Severity::Ok, detail: detail.to_string(), fix: None }
    }

    pub fn warning(name: &'static str, detail: impl ToString, fix: impl ToString) -> Self {
        Self { name, severity: Severity::Warning, detail: detail.to_string(), fix: Some(fix.to_string()) }
    }

    pub fn failure(name: &'static str, detail: impl ToString, fix: impl ToString) -> Self {
        Self { name, severity: Severity::Failure, detail: detail.to_string(), fix: Some(fix.to_string()) }
    }
}
