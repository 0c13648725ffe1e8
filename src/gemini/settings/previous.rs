//! What a settings file says before `setup` edits it.

use std::path::Path;

use anyhow::Result;

use super::network::leads_here;
use super::{Draft, Effective, defaults_file, user_file};
use crate::config::Config;

pub struct Previous {
    /// The endpoint as it is written, if it leads to the daemon already.
    pub own_endpoint: Option<String>,
    pub has_protocol: bool,
}

impl Previous {
    /// Reads the file and the weaker files, whose settings the edit hides too.
    pub fn read(file: Draft<'_>, folder: &Path, config: &Config) -> Result<Self> {
        let env = &config.env;
        let paths = [file.path.to_owned(), user_file(env), defaults_file(env)];
        let mut gemini = Effective::of_files(env, &paths, Some(file))?;
        gemini.load_dot_env(env, folder);

        let url = gemini.telemetry("otlpEndpoint", &[]).and_then(|found| found.url());
        let is_own = url.is_some_and(|url| leads_here(&url, config));
        let own_endpoint = gemini.as_written("/telemetry/otlpEndpoint").filter(|_| is_own);
        Ok(Self {
            own_endpoint: own_endpoint.map(|found| found.text().to_owned()),
            has_protocol: gemini.telemetry("otlpProtocol", &[]).is_some(),
        })
    }
}
