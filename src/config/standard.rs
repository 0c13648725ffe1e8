//! The `OTEL_EXPORTER_OTLP_*` variables. They may be set for another program, so a value that is
//! of no use here is ignored with a warning, as the OpenTelemetry specification asks.

use std::collections::BTreeMap;
use std::path::PathBuf;

use http::HeaderValue;

use super::destination::{Compression, Protocol};
use super::env::Env;
use super::settings::Settings;
use super::value::{Address, Headers, Value};
use crate::otlp::Signal;

const PREFIX: &str = "OTEL_EXPORTER_OTLP_";
const OPTIONS: [&str; 8] = [
    "ENDPOINT",
    "PROTOCOL",
    "HEADERS",
    "COMPRESSION",
    "TIMEOUT",
    "CERTIFICATE",
    "CLIENT_CERTIFICATE",
    "CLIENT_KEY",
];

#[derive(Default)]
pub struct StandardVariables {
    usable: Env,
    /// By variable, the other headers of one that holds the daemon's own token.
    beside_token: BTreeMap<String, Headers>,
    pub warnings: Vec<String>,
}

pub fn general_name(option: &str) -> String {
    format!("{PREFIX}{option}")
}

pub fn signal_name(signal: Signal, option: &str) -> String {
    format!("{PREFIX}{}_{option}", signal.name().to_uppercase())
}

impl StandardVariables {
    /// `settings` tell the daemon's own address and token.
    pub fn read(env: &Env, settings: &Settings) -> Self {
        let mut variables = Self::default();
        for option in OPTIONS {
            let names = Signal::ALL.map(|signal| signal_name(signal, option));
            for name in names.into_iter().chain([general_name(option)]) {
                if let Some(text) = env.get(&name) {
                    variables.add(name, option, text, settings);
                }
            }
        }
        variables.warn_if_unpaired("CLIENT_CERTIFICATE", "CLIENT_KEY");
        variables.warn_if_unpaired("CLIENT_KEY", "CLIENT_CERTIFICATE");
        variables
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.usable.get(name)
    }

    pub fn value<T: Value>(&self, name: &str) -> Option<T> {
        T::parse(self.text(name)?).ok()
    }

    /// The signal's own value, or else the general one.
    pub fn for_signal<T: Value>(&self, signal: Signal, option: &str) -> Option<T> {
        self.value(&signal_name(signal, option)).or_else(|| self.value(&general_name(option)))
    }

    /// The client's certificate and key, if both are given.
    pub fn identity<T: Value>(&self, signal: Signal) -> Option<(T, T)> {
        self.for_signal(signal, "CLIENT_CERTIFICATE").zip(self.for_signal(signal, "CLIENT_KEY"))
    }

    /// Adds what a variable holds beside the daemon's token, and replaces no header.
    pub fn add_headers_beside_token(&self, variable: &str, headers: &mut Headers) {
        let Some(others) = self.beside_token.get(variable) else { return };
        for (name, value) in &others.0 {
            headers.0.entry(name).or_insert_with(|| value.clone());
        }
    }

    fn add(&mut self, name: String, option: &str, text: &str, settings: &Settings) {
        if let Err(problem) = check(option, text, settings) {
            self.warnings.push(format!("{name} is ignored: {problem}"));
        } else if option == "HEADERS"
            && let Some(others) = headers_beside_token(text, settings)
        {
            // No warning: this is how an agent is given the token.
            self.beside_token.insert(name, others);
        } else {
            self.usable.0.insert(name, text.to_owned());
        }
    }

    fn warn_if_unpaired(&mut self, option: &str, partner: &str) {
        let is_unpaired = Signal::ALL
            .into_iter()
            .any(|signal| self.names_file(signal, option) && !self.names_file(signal, partner));
        if is_unpaired {
            self.warnings.push(format!("{PREFIX}{option} is ignored: it needs {PREFIX}{partner} too"));
        }
    }

    fn names_file(&self, signal: Signal, option: &str) -> bool {
        self.for_signal::<PathBuf>(signal, option).is_some()
    }
}

fn check(option: &str, text: &str, settings: &Settings) -> Result<(), String> {
    match option {
        "ENDPOINT" => match Address::parse(text)?.0 {
            Some(url) if settings.is_own(&url) => Err("it is this daemon itself".to_owned()),
            _ => Ok(()),
        },
        "PROTOCOL" => Protocol::parse(text).map(drop),
        "HEADERS" => Headers::parse(text).map(drop),
        "COMPRESSION" => Compression::parse(text).map(drop),
        "TIMEOUT" => {
            u32::parse(text).map(drop).map_err(|_| format!("{text:?} is not a number of milliseconds"))
        }
        _ => Ok(()),
    }
}

/// `None` if no header holds the daemon's token.
fn headers_beside_token(text: &str, settings: &Settings) -> Option<Headers> {
    let token = &settings.auth_token.as_ref()?.0;
    let all = Headers::parse(text).ok()?.0;
    let mut others = Headers::default();
    for (name, value) in all.iter().filter(|(_, value)| !holds_token(value, token)) {
        others.0.insert(name, value.clone());
    }
    (others.0.len() < all.len()).then_some(others)
}

/// Whether the token is in the value, and not merely as a part of a longer key.
fn holds_token(value: &HeaderValue, token: &str) -> bool {
    let value = String::from_utf8_lossy(value.as_bytes());
    value.match_indices(token).any(|(start, _)| {
        !value[..start].ends_with(is_part_of_key) && !value[start + token.len()..].starts_with(is_part_of_key)
    })
}

fn is_part_of_key(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '-' | '_')
}
