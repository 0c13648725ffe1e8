//! Reads the flags, the variables and the file into one configuration.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::env::Env;
use super::origin::{Given, Origin};
use super::settings::{PREFIX, SPECS, Settings, Spec};
use super::standard::StandardVariables;
use super::suggestion::suggestion;
use super::{file, paths};

pub const CONFIG_VARIABLE: &str = "GEMINI_OTEL_INTERCEPTOR_CONFIG";

pub struct Config {
    pub settings: Settings,
    pub given: BTreeMap<&'static str, Given>,
    /// The file that was read, or that would be if it existed.
    pub file: PathBuf,
    pub env: Env,
    pub(super) standard: StandardVariables,
}

impl Config {
    /// `flags` are by setting name.
    pub fn load(flags: &BTreeMap<&str, String>, file: Option<PathBuf>, env: Env) -> Result<Self> {
        let named_file = file.or_else(|| env.get(CONFIG_VARIABLE).map(PathBuf::from));
        let path = std::path::absolute(named_file.clone().unwrap_or_else(|| paths::config_file(&env)))?;
        let in_file =
            if named_file.is_some() || path.exists() { file::read(&path)? } else { BTreeMap::new() };
        // Which standard variables count depends on the daemon's own address and token.
        let without_standard = merge_sources(flags, &env, &StandardVariables::default(), &in_file)?;
        let standard = StandardVariables::read(&env, &Settings::parse(&without_standard)?);
        let given = merge_sources(flags, &env, &standard, &in_file)?;
        let settings = Settings::parse(&given)?;
        ensure!(
            settings.host.is_loopback() || settings.auth_token.is_some(),
            "{} is not a loopback address, so others could read your prompts; set {PREFIX}AUTH_TOKEN",
            settings.host
        );
        Ok(Self { settings, given, file: path, env, standard })
    }

    pub fn origin(&self, name: &str) -> &Origin {
        self.given.get(name).map_or(&Origin::Default, |given| &given.origin)
    }

    /// A warning for each variable that sets nothing: a misspelt one of ours, or an unusable standard one.
    pub fn stray_variables(&self) -> impl Iterator<Item = String> {
        let mut known: Vec<String> = SPECS.iter().map(Spec::variable).collect();
        known.push(CONFIG_VARIABLE.to_owned());
        let mut warnings = Vec::new();
        for name in self.env.0.keys() {
            if name.starts_with(PREFIX) && !known.contains(name) {
                let hint = suggestion(name, known.iter().map(String::as_str));
                warnings.push(format!("{name} is not a setting{hint}"));
            }
        }
        warnings.extend_from_slice(&self.standard.warnings);
        warnings.into_iter()
    }
}

/// The text of each setting, from the first source that has one.
fn merge_sources(
    flags: &BTreeMap<&str, String>,
    env: &Env,
    standard: &StandardVariables,
    in_file: &BTreeMap<&'static str, Given>,
) -> Result<BTreeMap<&'static str, Given>> {
    let mut given = BTreeMap::new();
    for spec in SPECS {
        let chosen = if let Some(text) = flags.get(spec.name) {
            Given { text: text.clone(), origin: Origin::Flag(spec.flag()) }
        } else if let Some(text) = env.get(&spec.variable()) {
            Given { text: text.to_owned(), origin: Origin::Variable(spec.variable()) }
        } else if let Some(name) = spec.standard
            && let Some(text) = standard.text(name)
        {
            Given { text: text.to_owned(), origin: Origin::Variable(name.to_owned()) }
        } else if let Some(written) = in_file.get(spec.name) {
            written.clone()
        } else {
            Given { text: spec.default.to_owned(), origin: Origin::Default }
        };
        given.insert(spec.name, chosen);
    }
    if let Some(data_dir) = given.get_mut("data_dir") {
        let folder = match &*data_dir.text {
            "" => paths::data_dir(env),
            text => paths::resolve(text, &data_dir.origin, env)?,
        };
        data_dir.text = folder.to_string_lossy().into_owned();
    }
    Ok(given)
}
