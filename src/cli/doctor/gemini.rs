//! The findings about Gemini CLI's settings, as checks.

use super::Check;
use crate::agents::gemini::settings::{self, Effective, Finding, Severity};
use crate::config::Config;

pub fn checks(config: &Config) -> Vec<Check> {
    let folder = std::env::current_dir().unwrap_or_default();
    settings::checks::all(config, &folder, None).into_iter().map(Check::from).collect()
}

/// The daemon logs these when it starts, too.
pub fn harmful_hooks(gemini: &Effective) -> Vec<Check> {
    settings::checks::harmful_hooks(gemini).into_iter().map(Check::from).collect()
}

impl From<Finding> for Check {
    fn from(finding: Finding) -> Self {
        let fix = finding.fix.unwrap_or_default();
        match finding.severity {
            Severity::Ok => Self::ok(finding.name, finding.detail),
            Severity::Warning => Self::warn(finding.name, finding.detail, fix),
            Severity::Failure => Self::fail(finding.name, finding.detail, fix),
        }
    }
}
