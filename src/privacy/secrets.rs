//! Finds credentials in text by their shape.

use std::borrow::Cow;
use std::sync::OnceLock;

use memchr::memmem::Finder;
use regex_lite::{Captures, Regex};

const MASK: &str = "[REDACTED]";

/// Words of which one must be in the text, and the pattern that is then tried. The group `keep`
/// survives masking. No pattern takes a quote or half of an escape, so JSON text stays JSON.
const BUILT_IN: &[(&[&str], &str)] = &[
    (
        &["PRIVATE KEY"],
        r#"-----BEGIN [A-Z0-9 ]*PRIVATE KEY[A-Z ]*-----(?:[^"\\]|\\+[^"\\])*?(?:-----END [A-Z0-9 ]*-----|(?P<end>\\*"|\\*$))"#,
    ),
    (&["AIza"], r"AIza[\w-]{30,}"),
    (&["ya29."], r"ya29\.[\w.-]{20,}"),
    (&["GOCSPX-"], r"GOCSPX-[\w-]{20,}"),
    (&["AKIA", "ASIA"], r"(?:AKIA|ASIA)[0-9A-Z]{16}"),
    (
        &["secret_access_key", "SECRET_ACCESS_KEY", "ecretAccessKey"],
        r#"(?P<keep>(?i:secret_?access_?key)[\\"'\s]*[=:][\\"'\s]*)[A-Za-z0-9/+]{30,}"#,
    ),
    (&["ghp_", "gho_", "ghu_", "ghs_", "ghr_"], r"gh[pousr]_[A-Za-z0-9]{30,}"),
    (&["github_pat_"], r"github_pat_\w{22,}"),
    (&["sk-"], r"(?P<keep>\b|\\[nrt])sk-[\w-]{20,}"),
    (&["xox", "xapp-"], r"(?:xox[abeoprs]|xapp)-[\w-]{10,}"),
    (&["hooks.slack.com"], r"(?P<keep>hooks\.slack\.com/\w+/)[\w/]{20,}"),
    (&["earer", "EARER"], r"(?P<keep>(?i:bearer) +)(?:[\w.~+/-]{16,}|[A-Za-z]*[\d._~+/-][\w.~+/-]{5,})=*"),
    (&["@"], r#"(?P<keep>://[^\s/:@"\\]*:)[^\s/"\\]+(?P<end>@)"#),
];

struct Rule {
    hints: Vec<Finder<'static>>,
    pattern: &'static str,
    /// Compiled on first use: most rules never meet their hint.
    regex: OnceLock<Option<Regex>>,
}

pub struct Secrets {
    built_in: Vec<Rule>,
    added: Vec<Regex>,
}

impl Secrets {
    pub fn new(built_in: bool, added: Vec<Regex>) -> Self {
        let rule = |&(hints, pattern): &(&'static [&'static str], &'static str)| Rule {
            hints: hints.iter().map(Finder::new).collect(),
            pattern,
            regex: OnceLock::new(),
        };
        Self { built_in: BUILT_IN.iter().filter(|_| built_in).map(rule).collect(), added }
    }

    pub fn mask<'t>(&self, text: &'t str) -> Cow<'t, str> {
        let hinted = |rule: &&Rule| rule.hints.iter().any(|hint| hint.find(text.as_bytes()).is_some());
        let built_in = self.built_in.iter().filter(hinted);
        let built_in =
            built_in.filter_map(|rule| rule.regex.get_or_init(|| Regex::new(rule.pattern).ok()).as_ref());
        let mut masked = Cow::from(text);
        for regex in built_in.chain(&self.added) {
            if let Cow::Owned(changed) = regex.replace_all(&masked, replacement) {
                masked = changed.into();
            }
        }
        masked
    }
}

fn replacement(found: &Captures<'_>) -> String {
    let group = |name| found.name(name).map_or("", |group| group.as_str());
    if found[0].is_empty() { String::new() } else { format!("{}{MASK}{}", group("keep"), group("end")) }
}
