//! `man`: the help of every command, as one man page.

use std::io;

use clap::Command;
use clap_mangen::Man;

type Section = fn(&Man, &mut dyn io::Write) -> io::Result<()>;

const FILES: &str = r".SH FILES
.TP
.I ~/.config/gemini\-otel\-interceptor/config.toml
The settings. On macOS they are in ~/Library/Application Support/gemini\-otel\-interceptor.
.TP
.I ~/.local/state/gemini\-otel\-interceptor
The backlog and the history. On macOS they are in the folder data, beside the settings.
";

pub fn page(program: Command) -> io::Result<String> {
    let mut program = program.disable_help_subcommand(true);
    program.build();
    let opening: [Section; 4] = [
        Man::render_title,
        Man::render_name_section,
        Man::render_synopsis_section,
        Man::render_options_section,
    ];
    let mut page = rendered(&program, &opening)?;
    page += ".SH COMMANDS\n";
    for command in program.get_subcommands() {
        page += &describe(command)?;
    }
    page += ".SH EXAMPLES\n";
    page += &examples(&program);
    page += FILES;
    Ok(page)
}

/// clap_mangen writes a page for each command. Here its sections become the paragraphs under one heading.
fn describe(command: &Command) -> io::Result<String> {
    let name = command.get_bin_name().and_then(|name| name.split_once(' ')).unwrap_or_default().1;
    let mut text = format!(".SS {name}\n");
    let without_help =
        command.clone().mut_args(|arg| if arg.get_id() == "help" { arg.hide(true) } else { arg });
    let sections: [Section; 3] =
        [Man::render_synopsis_section, Man::render_description_section, Man::render_options_section];
    for line in rendered(&without_help, &sections)?.lines() {
        text += if line.starts_with(".SH ") { ".PP" } else { line };
        text += "\n";
    }
    text += &examples(command);
    for subcommand in command.get_subcommands() {
        text += &describe(subcommand)?;
    }
    Ok(text)
}

fn rendered(command: &Command, sections: &[Section]) -> io::Result<String> {
    let man = Man::new(command.clone());
    let mut roff = Vec::new();
    for section in sections {
        section(&man, &mut roff)?;
    }
    Ok(String::from_utf8_lossy(&roff).into_owned())
}

/// With its lines as they are.
fn examples(command: &Command) -> String {
    let Some(text) = command.get_after_help() else { return String::new() };
    let escaped = text.to_string().replace('\\', r"\e").replace('-', r"\-").replace('\n', "\n\\&");
    format!(".PP\n.nf\n\\&{escaped}\n.fi\n")
}
