//! The top-level help, which lists the commands under headings. clap itself can only list them in a row.

use std::fmt::Write;

use clap::{Command, Subcommand};

use super::{configure, files, inspect, papers, serving, traffic};

struct Group {
    heading: &'static str,
    has_command: fn(&str) -> bool,
}

const GROUPS: &[Group] = &[
    Group { heading: "Run a server", has_command: serving::Command::has_subcommand },
    Group { heading: "Keep traffic to its share", has_command: traffic::Command::has_subcommand },
    Group { heading: "Configure a network", has_command: configure::Command::has_subcommand },
    Group { heading: "Look at a network", has_command: inspect::Command::has_subcommand },
    Group { heading: "Work on files", has_command: files::Command::has_subcommand },
    Group { heading: "Reproduce the papers", has_command: papers::Command::has_subcommand },
    Group { heading: "Other", has_command: |_| true },
];

/// Lists each command under the first of [`GROUPS`] that has it.
pub(super) fn with_headings(program: Command) -> Command {
    let (header, literal) = (program.get_styles().get_header(), program.get_styles().get_literal());
    let help = Command::new("help").about("Print this message, or the help of a command");
    let mut commands: Vec<_> = program.get_subcommands().chain([&help]).collect();
    let width = commands.iter().map(|command| command.get_name().len()).max().unwrap_or(0);

    let mut template = String::from("{about-with-newline}\n{usage-heading} {usage}\n");
    for Group { heading, has_command } in GROUPS {
        _ = writeln!(template, "\n{header}{heading}:{header:#}");
        for command in commands.extract_if(.., |command| has_command(command.get_name())) {
            let (name, about) =
                (command.get_name(), command.get_about().cloned().unwrap_or_default());
            _ = writeln!(template, "  {literal}{name:width$}{literal:#}  {about}");
        }
    }
    _ = write!(template, "\n{header}Options:{header:#}\n{{options}}{{after-help}}");
    program.help_template(template)
}
