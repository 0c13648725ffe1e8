//! Whether Codex would report to the daemon, and with what text.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use hyper_util::client::proxy::matcher::Matcher;
use serde_json::Value;

use super::edit::{LOG_ANSWERS, LOG_PROMPTS};
use super::exporter::Exporter;
use super::hooks::{self, OwnHook};
use super::toml_text::parse_value;
use super::{HOOKS_FILE, config_file, system_exporter};
use crate::agents::codex::hook::EVENTS;
use crate::agents::settings::{FileText, Finding};
use crate::config::{Config, Env, shown_url};
use crate::text::file::TextFile;

const RUN_SETUP: &str = "run `gemini-otel-interceptor setup codex`";
const WITHOUT_HOOKS: &str = "a session, and a turn with no logged answer, is sent only after a long silence";
/// How `hooks.state` spells each of [`EVENTS`].
const EVENT_KEYS: [&str; EVENTS.len()] = ["stop", "interrupt", "session_end"];

/// The user's settings.
pub struct Codex {
    file: PathBuf,
    settings: Value,
    hooks_json: Value,
}

impl Codex {
    pub fn read(drafts: &[FileText<'_>], env: &Env) -> Result<Self> {
        let file = config_file(env);
        let settings = text_of(&file, drafts).and_then(|text| parse_value(&text));
        let settings = settings.with_context(|| format!("cannot read {}", file.display()))?;
        // Codex goes on without a `hooks.json` that it cannot read.
        let hooks_json = text_of(&file.with_file_name(HOOKS_FILE), drafts).unwrap_or_default();
        Ok(Self { file, settings, hooks_json: serde_json::from_str(&hooks_json).unwrap_or_default() })
    }

    pub fn logged_text(&self) -> String {
        let is_on = |switch| self.settings["otel"][switch] == true;
        let logged = match (is_on(LOG_PROMPTS), is_on(LOG_ANSWERS)) {
            (true, true) => "prompts, final answers, and tools' arguments and output",
            (true, false) => "prompts, and tools' arguments and output, but no answers",
            (false, true) => "final answers, and tools' arguments and output, but no prompts",
            (false, false) => "tools' arguments and output, but no prompts or answers",
        };
        let on_spans = if is_on(LOG_PROMPTS) { "" } else { " While prompts are hidden, spans get no text." };
        format!(
            "Codex logs {logged}.{on_spans} To change that, set otel.{LOG_PROMPTS} and otel.{LOG_ANSWERS} in {}.",
            self.file.display()
        )
    }

    pub fn findings(&self, config: &Config) -> Vec<Finding> {
        let exporter = Exporter::of(&self.settings).or_else(system_exporter);
        let mut findings = vec![endpoint(exporter.as_ref(), config), self.hooks()];
        if let Some(exporter) = exporter.filter(|exporter| exporter.leads_here(config)) {
            findings.extend(self.token(&exporter, config));
            findings.extend(proxy(&exporter, &config.env));
        }
        findings
    }

    fn hooks(&self) -> Finding {
        const NAME: &str = "codex.hooks";
        let lacking =
            |cause: &str, fix: &str| Finding::warning(NAME, format!("{cause}, so {WITHOUT_HOOKS}"), fix);
        if let Some(key) = ["hooks", "codex_hooks"].iter().find(|key| self.settings["features"][key] == false)
        {
            return lacking(
                "Codex's hooks are off",
                &format!("remove features.{key} from {}", self.file.display()),
            );
        }
        for (event, key) in EVENTS.into_iter().zip(EVENT_KEYS) {
            let Some((file_name, hook)) = self.own_hook(event) else {
                return lacking(&format!("Codex lacks our {event} hook"), RUN_SETUP);
            };
            if let Some(program) = hook.program().filter(|program| !Path::new(program).exists()) {
                return lacking(&format!("Codex's {event} hook runs {program}, which is gone"), RUN_SETUP);
            }
            if !self.is_trusted(&format!("/{file_name}:{key}:{}:{}", hook.group, hook.place)) {
                let fix = "start Codex and trust the hooks when it asks, or with /hooks";
                return lacking("Codex runs our hooks only once you trust them", fix);
            }
        }
        Finding::ok(NAME, "Codex has our hooks for the ends of turns and sessions")
    }

    /// With the name of its file.
    fn own_hook(&self, event: &str) -> Option<(&'static str, OwnHook<'_>)> {
        let files = [(super::CONFIG_FILE, &self.settings), (HOOKS_FILE, &self.hooks_json)];
        files.into_iter().find_map(|(name, settings)| Some((name, hooks::find_own(settings, event)?)))
    }

    /// Codex asks again for a hook that has changed since, which its hash alone would show.
    fn is_trusted(&self, key_ending: &str) -> bool {
        let states = self.settings["hooks"]["state"].as_object().into_iter().flatten();
        let mut ours = states.filter(|(key, _)| key.ends_with(key_ending));
        ours.any(|(_, state)| state["trusted_hash"].is_string() && state["enabled"] != false)
    }

    fn token(&self, exporter: &Exporter, config: &Config) -> Option<Finding> {
        const NAME: &str = "codex.token";
        let token = &config.settings.auth_token.as_ref()?.0;
        if exporter.authorization().and_then(|value| value.strip_prefix("Bearer ")) != Some(token) {
            return Some(Finding::failure(NAME, "Codex does not send the auth_token", RUN_SETUP));
        }
        let is_private = self.file.metadata().ok()?.permissions().mode() & 0o077 == 0;
        let detail = format!("{} holds the auth_token, and other users may read it", self.file.display());
        (!is_private).then(|| Finding::warning(NAME, detail, "give it mode 600"))
    }
}

fn text_of(path: &Path, drafts: &[FileText<'_>]) -> Result<String> {
    match drafts.iter().find(|draft| draft.path == path) {
        Some(draft) => Ok(draft.text.to_owned()),
        None if path.exists() => Ok(TextFile::read(path)?.text),
        None => Ok(String::new()),
    }
}

fn endpoint(exporter: Option<&Exporter>, config: &Config) -> Finding {
    const NAME: &str = "codex.endpoint";
    let Some(exporter) = exporter else {
        return Finding::failure(NAME, "Codex has no otel.exporter, so it sends no logs", RUN_SETUP);
    };
    match exporter.url() {
        Some(_) if exporter.leads_here(config) => Finding::ok(NAME, "Codex's otel.exporter is this daemon"),
        Some(url) if config.is_own(&url) => {
            let detail =
                "Codex's otel.exporter has this daemon's address, but a wrong scheme, path or protocol";
            Finding::failure(NAME, detail, RUN_SETUP)
        }
        Some(url) => {
            Finding::failure(NAME, format!("Codex sends its logs to {}", shown_url(&url)), RUN_SETUP)
        }
        None => Finding::failure(NAME, "Codex's otel.exporter names no URL", RUN_SETUP),
    }
}

/// Codex's HTTP client sends even loopback traffic through a proxy.
fn proxy(exporter: &Exporter, env: &Env) -> Option<Finding> {
    let variable = |name: &str| env.get(&name.to_uppercase()).or(env.get(name)).unwrap_or_default();
    let rules = Matcher::builder().all(variable("all_proxy")).http(variable("http_proxy"));
    let url = exporter.url().filter(|_| exporter.is_http())?;
    rules.no(variable("no_proxy")).build().intercept(&url.as_str().parse().ok()?)?;
    Some(Finding::warning(
        "codex.proxy",
        "Codex's logs go through the proxy of HTTP_PROXY or ALL_PROXY, so they are unlikely to arrive",
        format!("add {} to NO_PROXY", url.host_str()?),
    ))
}
