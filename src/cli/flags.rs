//! A flag for each setting, before or after any subcommand.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Context;
use clap::{Arg, ArgAction, ArgMatches, Command, ValueHint, value_parser};

use crate::agents;
use crate::config::{CONFIG_VARIABLE, Config, Env, SPECS, Spec};

const FILE: &str = "config";

pub fn add(command: Command) -> Command {
    add_to(command, false, &|_| true)
}

/// Only to the subcommands that the command line names. All of them would take half a megabyte.
pub fn add_as_needed(command: Command) -> Command {
    add_to(command, false, &|name| std::env::args_os().any(|word| word == name))
}

/// They are listed once, in the top command's help.
fn add_to(command: Command, hidden: bool, is_needed: &dyn Fn(&str) -> bool) -> Command {
    let file = Arg::new(FILE)
        .long(FILE)
        .value_name("FILE")
        .value_parser(value_parser!(PathBuf))
        .value_hint(ValueHint::FilePath)
        .help(format!("The config file [variable: {CONFIG_VARIABLE}]"));
    let mut flags = vec![file];
    flags.extend(SPECS.iter().map(flag));
    command
        .args(flags.into_iter().map(|flag| flag.help_heading("Settings").hide(hidden)))
        .args_override_self(true)
        .mut_subcommands(|subcommand| {
            if is_needed(subcommand.get_name()) { add_to(subcommand, true, is_needed) } else { subcommand }
        })
}

fn flag(spec: &Spec) -> Arg {
    let mut help = spec.help.split_whitespace().collect::<Vec<_>>().join(" ");
    if !spec.default.is_empty() {
        help += &format!(" [default: {}]", spec.default);
    }
    let flag = Arg::new(spec.name).long(spec.flag()).value_name("VALUE").help(help);
    if spec.is_switch() {
        flag.value_name("BOOL").num_args(0..=1).require_equals(true).default_missing_value("true")
    } else if spec.is_list() {
        flag.action(ArgAction::Append)
    } else {
        flag
    }
}

/// A flag after a subcommand overrides the same flag before it.
pub fn load_config(matches: &ArgMatches) -> anyhow::Result<Config> {
    let mut flags = BTreeMap::new();
    let mut file = None;
    let mut next = Some(matches);
    while let Some(command) = next {
        if let Some(path) = command.get_one::<PathBuf>(FILE) {
            file = Some(path.clone());
        }
        for spec in SPECS {
            if let Some(values) = command.get_many::<String>(spec.name) {
                let values: Vec<_> = values.cloned().collect();
                flags.insert(spec.name, values.join("\n"));
            }
        }
        next = command.subcommand().map(|(_, subcommand)| subcommand);
    }
    let config = Config::load(&flags, file, Env::of_process())?;
    agents::check_names(&config.settings.agents)
        .with_context(|| format!("{}: bad value for agents", config.origin("agents")))?;
    Ok(config)
}
