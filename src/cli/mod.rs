//! The commands and their output.

mod compare;
mod configure;
mod demo;
mod difference;
mod explain;
mod failure;
mod history;
mod import;
mod input;
mod inspect;
mod interface;
mod link_agent;
mod load;
mod offline;
mod output;
mod peer;
mod pipe;
mod remote;
mod rows;
mod serve;
mod signals;
mod solve;
mod source;
mod stdout;
mod timed;
mod token;
mod watch;
mod what_if;

use std::{io::IsTerminal, process::ExitCode};

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use failure::Failure;
use remote::Remote;
use signals::{interruption, until_interrupted};
use tracing_subscriber::EnvFilter;

/// Shares scarce capacity by congestion prices.
#[derive(Parser)]
#[command(version, max_term_width = 100)]
#[command(after_help = "Exit codes: 0 done, 1 failed, 2 bad usage or input, 3 not converged.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten, next_help_heading = "Common options")]
    remote: Remote,
    /// Print JSON, one line for each result or event
    #[arg(long, global = true)]
    json: bool,
    /// How logs are written to standard error
    #[arg(
        long,
        global = true,
        value_enum,
        value_name = "FORMAT",
        default_value = "text",
        env = "SHADOWPRICE_LOG_FORMAT",
        hide_short_help = true
    )]
    log_format: LogFormat,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
enum Command {
    /// Run a server and a backbone on which clients come and go, in one process
    Demo(demo::Args),
    /// Run the operator
    Serve(serve::Args),
    /// Create, list and revoke the tokens that `serve --auth` requires
    Token(token::Args),
    /// Make a network match a file, leaving leased sources in place
    Apply(configure::ApplyArgs),
    /// Print a network's links and standing sources as a network file
    Export {
        /// As it was at this version, which `changes` lists
        #[arg(long, value_name = "VERSION")]
        at: Option<u64>,
    },
    /// Show who would gain and lose if a file were applied, and change nothing
    WhatIf(what_if::Args),
    /// List who changed a network's configuration, and when
    Changes,
    /// Change a live network's method, keeping its prices and its leases
    SetMethod(input::MethodFlags),
    /// List the networks
    Networks,
    /// Delete a network on which nobody holds a lease, with its history
    DeleteNetwork { name: String },
    /// Show how near a network is to its optimum, and what is amiss
    Status,
    /// List links with their loads and prices
    Links,
    /// List sources with their rates
    Sources,
    /// Say why a source has its rate, and what would raise it
    Explain { source: String },
    /// Show a link's past prices and loads
    History(history::Args),
    /// Follow the gap and the prices as they change
    Watch,
    /// Hold a lease, and print each grant
    Source(source::Args),
    /// Copy standard input to standard output at the granted rate
    Pipe(pipe::Args),
    /// Register a link, keep reporting it, and print its price
    LinkAgent(link_agent::Args),
    /// Put many clients on a server, to size it
    Load(load::Args),
    /// Find the rates and prices for a network file, without a server
    Solve(solve::Args),
    /// Print another tool's topology as a network file
    Import(import::Args),
    /// Run several methods on a network file, and draw how they converge
    Compare(compare::Args),
    /// Split a problem into one file for each agent, to be solved with no operator
    Split(peer::SplitArgs),
    /// Run one agent, which talks only to its neighbours
    Peer(peer::PeerArgs),
    /// Print one of the papers' random problems
    Example(compare::ExampleArgs),
    /// Rerun the papers' experiments, and write their plots into a folder
    Experiments { folder: std::path::PathBuf },
    /// Print a script that completes these commands in a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let matches = offline::hide_foreign_flags(Cli::command()).get_matches();
    if let Err(failure) = offline::refuse_foreign_flags(&matches) {
        return failure.report();
    }
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    start_logging(&cli);
    let result = tokio::runtime::Runtime::new().map_err(Failure::from).and_then(|runtime| {
        let result = runtime.block_on(run(cli));
        // A slice of solving that is still under way has nobody left to report to.
        runtime.shutdown_background();
        result
    });
    result.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

fn start_logging(cli: &Cli) {
    let level = if matches!(cli.command, Command::Serve(_)) { "info" } else { "warn" };
    let filter = EnvFilter::try_from_default_env();
    let filter = filter.unwrap_or_else(|_| EnvFilter::new(format!("error,shadowprice={level}")));
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    match cli.log_format {
        LogFormat::Text => logger.with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => logger.json().flatten_event(true).init(),
    }
}

async fn run(Cli { command, remote, json, .. }: Cli) -> Result<(), Failure> {
    match command {
        Command::Demo(args) => demo::run(args, json).await,
        Command::Serve(args) => serve::run(args).await,
        Command::Apply(args) => configure::apply(args, &remote, json).await,
        Command::Token(args) => token::run(args, &remote, json).await,
        Command::Export { at } => configure::export(at, &remote, json).await,
        Command::WhatIf(args) => what_if::run(args, &remote, json).await,
        Command::Changes => configure::changes(&remote, json).await,
        Command::Networks => inspect::networks(&remote, json).await,
        Command::DeleteNetwork { name } => configure::delete(name, &remote, json).await,
        Command::Explain { source } => explain::run(source, &remote, json).await,
        Command::History(args) => history::run(args, &remote, json).await,
        Command::SetMethod(flags) => configure::set_method(&flags, &remote, json).await,
        Command::Status => inspect::status(&remote, json).await,
        Command::Links => inspect::links(&remote, json).await,
        Command::Sources => inspect::sources(&remote, json).await,
        Command::Watch => until_interrupted(stdout::while_read(watch::run(&remote, json))).await,
        Command::Source(args) => source::run(args, &remote, json).await,
        Command::Pipe(args) => pipe::run(args, &remote).await,
        Command::LinkAgent(args) => link_agent::run(args, &remote, json).await,
        Command::Load(args) => load::run(args, &remote, json).await,
        Command::Solve(args) => solve::run(args, json),
        Command::Import(args) => import::run(args, json),
        Command::Compare(args) => compare::run(args, json),
        Command::Split(args) => peer::split(args, json),
        Command::Peer(args) => peer::run(args, json).await,
        Command::Example(args) => compare::example(&args, json),
        Command::Experiments { folder } => compare::experiments(&folder, json),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "shadowprice", &mut script);
            Ok(output::line(String::from_utf8_lossy(&script).trim_end())?)
        }
    }
}
