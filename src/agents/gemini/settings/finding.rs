//! The result of one check.

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Ok,
    Warning,
    Failure,
}

pub struct Finding {
    pub name: &'static str,
    pub severity: Severity,
    pub detail: String,
    pub fix: Option<String>,
}

impl Finding {
    pub fn ok(name: &'static str, detail: impl Into<String>) -> Self {
        Self { name, severity: Severity::Ok, detail: detail.into(), fix: None }
    }

    pub fn warning(name: &'static str, detail: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { name, severity: Severity::Warning, detail: detail.into(), fix: Some(fix.into()) }
    }

    pub fn failure(name: &'static str, detail: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { name, severity: Severity::Failure, detail: detail.into(), fix: Some(fix.into()) }
    }
}
