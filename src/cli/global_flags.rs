//! Which commands use which of the global flags.
//!
//! The flags are global so that they may stand before a command or after it. Each command's help hides
//! those that it has no use for. A hidden flag is accepted and ignored, unless that could mislead:
//! `serve --token` must not pass for `serve --auth`.

use clap::{Arg, ArgMatches, Args, Command, parser::ValueSource};

use super::{Failure, Remote};

/// The commands that are not clients of a server. They refuse the flags of [`Remote`].
const NOT_CLIENTS: &[&str] = &[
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

/// The commands that write a log, as distinct from results and errors.
const LOGGERS: &[&str] = &[
    "demo",
    "serve",
    "load",
    "pipe",
    "proxy",
    "run",
    "shape",
    "gateway",
    "source",
    "link-agent",
    "watch",
];

/// `names` is a command followed by any subcommand, such as `["token", "create"]`.
fn is_used(flag: &Arg, names: &[&str]) -> bool {
    match (flag.get_id().as_str(), names) {
        ("json", ["serve" | "pipe" | "run" | "completions"]) => false,
        ("json", _) => true,
        ("log_format", _) => LOGGERS.contains(&names[0]),
        ("network", ["token", "create"]) => true,
        ("network", ["networks" | "delete-network"]) => false,
        _ => !NOT_CLIENTS.contains(&names[0]),
    }
}

/// Gives every command its own copy of each global flag, which takes the place of the original, and is
/// hidden if the command does not use it.
pub(super) fn hide_unused(program: Command) -> Command {
    let flags: Vec<_> =
        program.get_arguments().filter(|flag| flag.is_global_set()).cloned().collect();
    copy_to_subcommands(program, &[], &flags)
}

fn copy_to_subcommands(parent: Command, parent_names: &[&str], flags: &[Arg]) -> Command {
    parent.mut_subcommands(|command| {
        let name = command.get_name().to_owned();
        let names = [parent_names, &[name.as_str()]].concat();
        let copies =
            flags.iter().map(|flag| describe(flag.clone(), &names).hide(!is_used(flag, &names)));
        copy_to_subcommands(command.args(copies), &names, flags)
    })
}

/// In two commands, `--network` does not choose a network to work on.
fn describe(flag: Arg, names: &[&str]) -> Arg {
    match (flag.get_id().as_str(), names[0]) {
        ("network", "token") => flag
            .help("The one network for which the token is valid [default: all]")
            .help_heading(None),
        ("network", "load") => {
            flag.help("The name of the network that it makes [default: a random one]")
        }
        _ => flag,
    }
}

/// Fails if a flag for reaching a server was given to a command that reaches none.
pub(super) fn refuse_misplaced(matches: &ArgMatches) -> Result<(), Failure> {
    let Some(command) = matches.subcommand_name().filter(|name| NOT_CLIENTS.contains(name)) else {
        return Ok(());
    };
    let is_misplaced = |flag: &&Arg| {
        let id = flag.get_id().as_str();
        matches.value_source(id) == Some(ValueSource::CommandLine)
            && (command, id) != ("token", "network")
    };
    let remote = Remote::augment_args(Command::new(""));
    let Some(flag) = remote.get_arguments().find(is_misplaced) else { return Ok(()) };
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
