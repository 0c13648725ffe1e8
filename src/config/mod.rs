//! The settings, and where each came from. Flags beat variables, which beat the file.

mod file;
pub mod paths;
pub mod routes;
mod settings;
mod standard;
mod value;

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use anyhow::{Result, anyhow, ensure};

pub use file::default_file;
pub use settings::{SPECS, Settings, TracePer};
use standard::StandardVariables;
use value::Value;
pub use value::shown_url;

pub const PREFIX: &str = "GEMINI_OTEL_INTERCEPTOR_";
pub const CONFIG_VARIABLE: &str = "GEMINI_OTEL_INTERCEPTOR_CONFIG";

/// Environment variables. One that is empty counts as unset.
#[derive(Clone, Default)]
pub struct Env(pub BTreeMap<String, String>);

impl Env {
    pub fn of_process() -> Self {
        let readable = std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
        Self(readable.collect())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str).filter(|value| !value.trim().is_empty())
    }
}

/// One setting, as the flags, the variables, the file and the help all know it.
pub struct Spec {
    pub name: &'static str,
    pub help: &'static str,
    pub default: &'static str,
    /// The standard OpenTelemetry variable that counts when ours is not set.
    pub standard: Option<&'static str>,
    pub shape: value::Shape,
}

impl Spec {
    pub fn flag(&self) -> String {
        self.name.replace('_', "-")
    }

    pub fn variable(&self) -> String {
        format!("{PREFIX}{}", self.name.to_uppercase())
    }

    pub fn is_switch(&self) -> bool {
        self.shape == value::Shape::Switch
    }

    pub fn is_list(&self) -> bool {
        matches!(self.shape, value::Shape::List | value::Shape::Pairs)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Origin {
    Default,
    File { path: PathBuf, line: usize },
    Variable(String),
    Flag(String),
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Default => f.write_str("default"),
            Self::File { path, line } => write!(f, "{}, line {line}", path.display()),
            Self::Variable(name) => f.write_str(name),
            Self::Flag(name) => write!(f, "--{name}"),
        }
    }
}

/// A setting's text as it was given.
#[derive(Clone)]
pub struct Given {
    pub text: String,
    pub origin: Origin,
}

pub struct Config {
    pub settings: Settings,
    pub given: BTreeMap<&'static str, Given>,
    /// The file that was read, or that would be if it existed.
    pub file: PathBuf,
    pub env: Env,
    standard: StandardVariables,
}

impl Config {
    /// `flags` are by setting name.
    pub fn load(flags: &BTreeMap<&str, String>, file: Option<PathBuf>, env: Env) -> Result<Self> {
        let named = file.or_else(|| env.get(CONFIG_VARIABLE).map(PathBuf::from));
        let path = std::path::absolute(named.clone().unwrap_or_else(|| paths::config_file(&env)))?;
        let in_file = if named.is_some() || path.exists() { file::read(&path)? } else { BTreeMap::new() };
        // Which standard variables count depends on the daemon's own address and token.
        let without_standard = choose(flags, &env, &StandardVariables::default(), &in_file)?;
        let standard = StandardVariables::read(&env, &Settings::parse(&without_standard)?);
        let given = choose(flags, &env, &standard, &in_file)?;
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
        let known: Vec<String> =
            SPECS.iter().map(Spec::variable).chain([CONFIG_VARIABLE.to_owned()]).collect();
        let misspelt = self.env.0.keys().filter_map(move |name| {
            let is_stray = name.starts_with(PREFIX) && !known.contains(name);
            is_stray.then(|| {
                format!("{name} is not a setting{}", suggestion(name, known.iter().map(String::as_str)))
            })
        });
        misspelt.chain(self.standard.warnings.iter().cloned())
    }
}

/// The text of each setting, from the first source that has one.
fn choose(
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

fn parse<T: Value>(given: &BTreeMap<&str, Given>, name: &str) -> Result<T> {
    let Given { text, origin } = given.get(name).ok_or_else(|| anyhow!("{name} is not a setting"))?;
    T::parse(text).map_err(|problem| anyhow!("{origin}: bad value for {name}: {problem}"))
}

/// `; did you mean …?`, or nothing if no name is close.
fn suggestion<'a>(wrong: &str, names: impl Iterator<Item = &'a str>) -> String {
    let distance = |name: &str| strsim::damerau_levenshtein(&wrong.to_lowercase(), &name.to_lowercase());
    let is_close =
        |name: &&str| distance(name) <= 2.max(wrong.len() / 4) || wrong.len() > 3 && name.contains(wrong);
    let closest = names.filter(is_close).min_by_key(|name| distance(name));
    closest.map(|name| format!("; did you mean `{name}`?")).unwrap_or_default()
}
