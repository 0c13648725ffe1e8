//! A flag for each setting, before or after any subcommand.

use std::collections::BTreeMap;
use std::iter;
use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Command, ValueHint, value_parser};

use crate::config::{CONFIG_VARIABLE, Config, Env, SPECS, Spec};

const FILE: &str = "config";

pub fn add(command: Command) -> Command {
    add_to(command, false)
}

/// They are listed once, in the top command's help.
fn add_to(command: Command, hidden: bool) -> Command {
    let file = Arg::new(FILE)
        .long(FILE)
        .value_name("FILE")
        .value_parser(value_parser!(PathBuf))
        .value_hint(ValueHint::FilePath);
    let file = file.help(format!("The config file [variable: {CONFIG_VARIABLE}]"));
    let flags =
        iter::once(file).chain(SPECS.iter().map(flag)).map(|flag| flag.help_heading("Settings").hide(hidden));
    command.args(flags).args_override_self(true).mut_subcommands(|inner| add_to(inner, true))
}

fn flag(spec: &Spec) -> Arg {
    let mut help = spec.help.split_whitespace().collect::<Vec<_>>().join(" ");
    if !spec.default.is_empty() {
        help += &format!(" [default: {}]", spec.default);
    }
    let flag = Arg::new(spec.name).long(spec.flag()).value_name("VALUE").help(help);
    match spec {
        _ if spec.is_switch() => {
            flag.value_name("BOOL").num_args(0..=1).require_equals(true).default_missing_value("true")
        }
        _ if spec.is_list() => flag.action(ArgAction::Append),
        _ => flag,
    }
}

pub fn config(matches: &ArgMatches) -> anyhow::Result<Config> {
    let (mut flags, mut file) = (BTreeMap::new(), None);
    for level in iter::successors(Some(matches), |level| level.subcommand().map(|(_, inner)| inner)) {
        file = level.get_one::<PathBuf>(FILE).cloned().or(file);
        for spec in SPECS {
            let values =
                level.get_many::<String>(spec.name).map(|values| values.cloned().collect::<Vec<_>>());
            flags.extend(values.map(|values| (spec.name, values.join("\n"))));
        }
    }
    Config::load(&flags, file, Env::of_process())
}
