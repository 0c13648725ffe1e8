//! Saves the settings that `setup` was given in the config file.

use anyhow::{Context, Result, ensure};

use super::file::EditedFile;
use super::warn;
use crate::cli::client::other_owner;
use crate::cli::output::say;
use crate::config::{Config, Origin};

/// Settings that can hold a credential. So can any URL.
const SECRET_SETTINGS: [&str; 4] = ["auth_token", "forward_headers", "destinations", "mask_patterns"];

/// A change of the config file that is ready to be made.
pub struct Saving {
    file: EditedFile,
    text: String,
    changed: Vec<&'static str>,
}

impl Saving {
    /// `None` if there is nothing to save, or no way to. Otherwise `config` becomes what it will be once saved.
    pub fn prepare(config: &mut Config, installs_service: bool) -> Result<Option<Self>> {
        let flags = given_as_flags(config);
        // With owner_only, the hooks would keep away from a daemon that is shared on purpose.
        let shares_a_daemon = other_owner(&config.settings).is_some();
        if *config.origin("owner_only") == Origin::Default && !shares_a_daemon {
            config.choose("owner_only", "true")?;
        }
        let path = config.file.display().to_string();
        let file = EditedFile::read(&config.file).with_context(|| format!("cannot read {path}"))?;
        let revision = config.revise(file.text()).with_context(|| format!("cannot edit {path}"))?;

        if !revision.changed.is_empty() && !file.is_writable() {
            let problem =
                format!("{path} is read-only, so {} cannot be saved there", revision.changed.join(", "));
            let fix = "make it writable, or make the change in whatever generates the file";
            let loses_flag = !installs_service && revision.changed.iter().any(|name| flags.contains(name));
            ensure!(!loses_flag, "{problem}; {fix}");
            warn(&problem, fix);
            return Ok(None);
        }
        for (name, variable) in config.rely_on_file(&revision.text)? {
            warn(&format!("in this shell {variable} overrides the saved {name}"), "unset it");
        }
        if revision.changed.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self { file, text: revision.text, changed: revision.changed }))
    }

    pub fn show(&self, config: &Config) {
        self.list("Would save", config);
    }

    pub fn apply(&self, config: &Config) -> Result<()> {
        let written = if self.may_add_secret(config) {
            self.file.write_for_owner_only(&self.text)
        } else {
            self.file.write(&self.text)
        };
        written.with_context(|| format!("cannot write {}", self.file.path.display()))?;
        self.list("Saved", config);
        Ok(())
    }

    /// Not a diff, which would show secrets.
    fn list(&self, verb: &str, config: &Config) {
        say(format_args!("{verb} in {}:", self.file.path.display()));
        for (name, value) in config.settings.shown() {
            if self.changed.contains(&name) {
                say(format_args!("  {name} = {value}"));
            }
        }
    }

    fn may_add_secret(&self, config: &Config) -> bool {
        self.changed.iter().any(|name| {
            let text = config.given.get(name).map_or("", |given| &given.text);
            let is_url_with_secret = text.contains("://") && text.contains(['@', '?']);
            SECRET_SETTINGS.contains(name) || is_url_with_secret
        })
    }
}

fn given_as_flags(config: &Config) -> Vec<&'static str> {
    let flags = config.given.iter().filter(|(_, given)| matches!(given.origin, Origin::Flag(_)));
    flags.map(|(name, _)| *name).collect()
}
