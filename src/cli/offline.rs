//! Keeping the flags of [`Remote`] from the commands that talk to no server.
//!
//! They are global, so that they may stand before a command or after it. But `serve --token` must not
//! pass for `serve --auth`.

use clap::{Arg, ArgMatches, Args, Command, parser::ValueSource};

use super::{Failure, Remote};

const OFFLINE: &[&str] = &[
    "demo",
    "serve",
    "token",
    "solve",
    "import",
    "compare",
    "split",
    "peer",
    "example",
    "experiments",
    "completions",
];

fn foreign_flags(command: &str) -> Vec<Arg> {
    let flags = Remote::augment_args(Command::new(""));
    let is_foreign = |flag: &&Arg| {
        OFFLINE.contains(&command) && !(command == "token" && flag.get_id() == "network")
    };
    flags.get_arguments().filter(is_foreign).cloned().collect()
}

/// A command's own flag takes the place of a global one with its name.
pub(super) fn hide_foreign_flags(program: Command) -> Command {
    program.mut_subcommands(|command| {
        let flags = foreign_flags(command.get_name());
        command.args(flags.into_iter().map(|flag| flag.hide(true)))
    })
}

pub(super) fn refuse_foreign_flags(matches: &ArgMatches) -> Result<(), Failure> {
    let command = matches.subcommand_name().unwrap_or_default();
    let is_given =
        |flag: &Arg| matches.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine);
    let Some(flag) = foreign_flags(command).into_iter().find(is_given) else { return Ok(()) };
    let flag = flag.get_long().unwrap_or_default();
    let hint = match (command, flag) {
        ("serve", "token" | "token-file") => "; to require tokens, use --auth",
        ("serve", "cert" | "key" | "ca") => {
            "; for TLS, use --tls-cert, --tls-key and --tls-client-ca"
        }
        ("serve" | "demo", "server") => "; to choose an address, use --listen",
        ("token", "server") => "; it works on the database that --database-url names",
        _ => "",
    };
    Err(Failure::BadInput(format!(
        "--{flag} is for clients of a server, and {command} is not one{hint}"
    )))
}
