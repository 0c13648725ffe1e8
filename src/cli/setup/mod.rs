//! `setup`: connects an agent to the daemon, or undoes that.

mod agent_file;
mod chats;
mod choice;
mod conversation;
mod file;
mod replaced;
mod saving;

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::doctor::{OWNER_CHECK, check_before_setup};
use super::output::{complain, say};
use super::service;
use super::service::manager::Manager;
use super::service::program::Program;
use crate::agents::settings::{AgentSettings, Finding, Scope, Severity};
use crate::agents::{self, Agent};
use crate::config::{Config, Origin, paths};
use agent_file::{AgentFile, Edit};
use saving::Saving;

const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor setup --dry-run
  gemini-otel-interceptor setup --forward-base https://otel.example.com
  gemini-otel-interceptor setup --project --no-service";

/// Point an agent here, add its hooks, save the given settings, and start the service
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Setup {
    #[arg(help = agent_help())]
    agent: Option<String>,
    /// Edit the agent's settings in this folder, not those in your home folder
    #[arg(long)]
    project: bool,
    /// Do not install, restart or remove the service
    #[arg(long)]
    no_service: bool,
    /// Show what would change, without changing it
    #[arg(long)]
    dry_run: bool,
    /// Restore the agent's settings; after the last agent, and without --project, remove the service too
    #[arg(long)]
    undo: bool,
}

fn agent_help() -> String {
    format!("One of {} [default: {}]", agents::names().join(", "), agents::DEFAULT.profile().name)
}

impl Setup {
    pub async fn run(self, mut config: Config) -> Result<()> {
        let agent = self.agent.as_deref().map_or(Ok(agents::DEFAULT), agents::meant_by)?;
        let settings = agent.settings().context("setup cannot edit this agent's settings")?;
        let folder = std::env::current_dir().context("cannot tell the current folder")?;
        let mut files = Vec::new();
        for path in settings.files(self.scope(), &folder, &config.env) {
            files.push(AgentFile::read(settings, path)?);
        }
        ensure!(
            !files.is_empty(),
            "{} cannot be set up for one project; leave out --project",
            settings.display_name()
        );
        if self.undo {
            return self.disconnect(agent, &files, &folder, config).await;
        }
        choice::turn_on(agent, &mut config)?;
        self.connect(agent, settings, &files, &folder, &mut config).await?;
        chats::offer(agent, &config);
        if self.agent.is_none() {
            choice::name_other_agents(&folder, &config);
        }
        Ok(())
    }

    fn scope(&self) -> Scope {
        if self.project { Scope::Project } else { Scope::User }
    }

    async fn connect(
        &self,
        agent: &dyn Agent,
        settings: &dyn AgentSettings,
        files: &[AgentFile],
        folder: &Path,
        config: &mut Config,
    ) -> Result<()> {
        let is_only_sender = !self.project && choice::other_connected_agent(agent, folder, config).is_none();
        // Whatever can be refused is refused before the first file changes.
        for file in files {
            if let Some(destination) = file.replaced_destination(folder, config)? {
                replaced::forward_or_warn(settings.display_name(), &destination, is_only_sender, config)?;
            }
        }
        config.routes()?;
        let daemon_finding = check_before_setup(config).await;
        if let Some(finding) = &daemon_finding
            && finding.name == OWNER_CHECK
        {
            bail!("nothing is changed: {}; {}", finding.detail, finding.fix.as_deref().unwrap_or_default());
        }
        let saving = Saving::prepare(config, !self.no_service)?;
        let program = Program::own(&config.env)?;
        let hook = hook_words(&program, agent, config, saving.is_some());
        let edits = self.plan_edits(files, &hook, folder, config)?;

        let is_new_program = program.needs_copying();
        if !self.dry_run {
            program.put_in_place()?;
        } else if is_new_program {
            say(format_args!("Would copy this program to {}.", program.path));
        }
        match &saving {
            Some(saving) if self.dry_run => saving.show(config),
            Some(saving) => saving.apply(config)?,
            None => {}
        }
        for edit in &edits {
            edit.apply(config, self.dry_run)?;
        }

        let drafts: Vec<_> = edits.iter().map(Edit::draft).collect();
        if let Some(logged_text) = settings.logged_text(&drafts, folder, config) {
            say(logged_text);
        }
        let mut findings = settings.check(&drafts, folder, config);
        if self.dry_run && is_new_program {
            // It is missing only because this is a dry run.
            findings.retain(|finding| !finding.detail.contains(&program.path));
        }
        findings.extend(daemon_finding);
        warn_of_faults(&findings);
        conversation::advise(agent, config);
        self.start_service(config, saving.is_some(), is_new_program)
            .await
            .with_context(|| format!("{} is set up, but the service is not", settings.display_name()))
    }

    fn plan_edits<'a>(
        &self,
        files: &'a [AgentFile],
        hook: &[String],
        folder: &Path,
        config: &Config,
    ) -> Result<Vec<Edit<'a>>> {
        let mut edits = Vec::new();
        for file in files {
            let edit = file.plan_edit(hook, folder, config)?;
            if !self.dry_run {
                edit.ensure_writable()?;
            }
            edits.push(edit);
        }
        Ok(edits)
    }

    async fn start_service(
        &self,
        config: &Config,
        has_new_settings: bool,
        is_new_program: bool,
    ) -> Result<()> {
        if self.no_service {
            if has_new_settings && !self.dry_run {
                say("A daemon that is running takes the saved settings when it is restarted.");
            }
        } else if self.dry_run {
            say(format_args!("Would install the service {}.", Manager::NATIVE.file(&config.env).display()));
        } else if !has_new_settings && !is_new_program && service::is_up_to_date(config).await {
            say("The service is running already.");
        } else {
            service::install(config).await?;
        }
        Ok(())
    }

    async fn disconnect(
        &self,
        agent: &dyn Agent,
        files: &[AgentFile],
        folder: &Path,
        mut config: Config,
    ) -> Result<()> {
        for file in files {
            file.disconnect(&config, self.dry_run)?;
        }
        // Other projects may still use the agent and the service.
        if self.project {
            return Ok(());
        }
        let has_new_settings = self.turn_off(agent, &mut config)?;
        if self.no_service {
            return Ok(());
        }
        let Some(other) = choice::other_connected_agent(agent, folder, &config) else {
            return self.remove_service(&config);
        };
        say(format_args!("The service stays, because {} uses it.", other.display_name()));
        if has_new_settings && !self.dry_run && Manager::NATIVE.file(&config.env).exists() {
            service::install(&config).await?;
        }
        Ok(())
    }

    /// Returns whether the config file changes.
    fn turn_off(&self, agent: &dyn Agent, config: &mut Config) -> Result<bool> {
        if !choice::turn_off(agent, config)? {
            return Ok(false);
        }
        // The agent is disconnected, so a config file that cannot be written is worth only a warning.
        let Some(saving) = Saving::prepare(config, true)? else { return Ok(false) };
        if self.dry_run {
            saving.show(config);
        } else {
            saving.apply(config)?;
        }
        Ok(true)
    }

    fn remove_service(&self, config: &Config) -> Result<()> {
        if self.dry_run {
            say(format_args!("Would remove the service {}.", Manager::NATIVE.file(&config.env).display()));
            return Ok(());
        }
        service::uninstall(config)
    }
}

fn warn(detail: &str, fix: &str) {
    complain(format_args!("warning: {detail}\n  fix: {fix}"));
}

fn warn_of_faults(findings: &[Finding]) {
    for finding in findings {
        if finding.severity != Severity::Ok {
            warn(&finding.detail, finding.fix.as_deref().unwrap_or_default());
        }
    }
}

/// An agent runs hooks with most of the environment taken away, so the words say how to find the daemon.
fn hook_words(
    program: &Program,
    agent: &dyn Agent,
    config: &Config,
    writes_config_file: bool,
) -> Vec<String> {
    let mut words = vec![program.path.clone(), "hook".to_owned()];
    if !agents::is_default(agent) {
        words.extend(["--agent".to_owned(), agent.profile().name.to_owned()]);
    }
    let has_file = writes_config_file || config.file.exists();
    let is_usual_file =
        config.file == paths::config_file(&config.env) && config.env.get("XDG_CONFIG_HOME").is_none();
    if has_file && !is_usual_file {
        words.extend(["--config".to_owned(), config.file.display().to_string()]);
    }
    let address = [("host", config.settings.host.to_string()), ("port", config.settings.port.to_string())];
    for (name, value) in address {
        if matches!(config.origin(name), Origin::Flag(_) | Origin::Variable(_)) {
            words.extend([format!("--{name}"), value]);
        }
    }
    words
}
