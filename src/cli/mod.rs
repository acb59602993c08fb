//! The command line.
//!
//! Each folder holds one group of commands, and its `mod.rs` lists them. What the groups share is
//! beside this file: [`Remote`] reaches a server, `output` and `rows` print, and [`Failure`] gives
//! the exit code.

mod configure;
mod failure;
mod files;
mod flags;
mod global_flags;
mod help;
mod input;
mod inspect;
mod json_log;
mod output;
mod papers;
mod remote;
mod rows;
mod serving;
mod signals;
mod stdout;
mod traffic;
mod when;

use std::{io::IsTerminal, process::ExitCode};

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use failure::Failure;
use remote::Remote;
use tracing_subscriber::EnvFilter;

/// Shares scarce capacity by congestion prices.
#[derive(Parser)]
#[command(version, max_term_width = 100)]
#[command(after_help = "Exit codes: 0 done, 1 failed, 2 bad usage or input, 3 not converged.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten, next_help_heading = "Connection")]
    remote: Remote,
    /// Print JSON, one line for each result or event
    #[arg(long, global = true, help_heading = "Output")]
    json: bool,
    /// How logs are written to standard error
    #[arg(
        long,
        global = true,
        value_enum,
        value_name = "FORMAT",
        default_value = "text",
        env = "SHADOWPRICE_LOG_FORMAT",
        hide_short_help = true,
        help_heading = "Output"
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
    #[command(flatten)]
    Serving(serving::Command),
    #[command(flatten)]
    Traffic(Box<traffic::Command>),
    #[command(flatten)]
    Configure(configure::Command),
    #[command(flatten)]
    Inspect(inspect::Command),
    #[command(flatten)]
    Files(files::Command),
    #[command(flatten)]
    Papers(papers::Command),
    /// Print a script that completes these commands in a shell
    Completions {
        /// The shell that will run the script
        shell: clap_complete::Shell,
    },
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let matches = help::with_headings(global_flags::hide_unused(Cli::command())).get_matches();
    if let Err(failure) = global_flags::refuse_misplaced(&matches) {
        return failure.report();
    }
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    start_logging(&cli);
    let result = tokio::runtime::Runtime::new().map_err(Failure::from).and_then(|runtime| {
        let result = runtime.block_on(run(cli));
        // Blocking work that is still under way, such as a solve or a read of standard input, is not awaited.
        runtime.shutdown_background();
        result
    });
    result.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

fn start_logging(cli: &Cli) {
    let level = if matches!(cli.command, Command::Serving(serving::Command::Serve(_))) {
        "info"
    } else {
        "warn"
    };
    let filter = EnvFilter::try_from_default_env();
    let filter = filter.unwrap_or_else(|_| EnvFilter::new(format!("error,shadowprice={level}")));
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    match cli.log_format {
        LogFormat::Text => logger.with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => logger.event_format(json_log::JsonLines).init(),
    }
}

async fn run(Cli { command, remote, json, .. }: Cli) -> Result<(), Failure> {
    match command {
        Command::Serving(command) => command.run(&remote, json).await,
        Command::Traffic(command) => command.run(&remote, json).await,
        Command::Configure(command) => command.run(&remote, json).await,
        Command::Inspect(command) => command.run(&remote, json).await,
        Command::Files(command) => command.run(json),
        Command::Papers(command) => command.run(json).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "shadowprice", &mut script);
            Ok(output::line(String::from_utf8_lossy(&script).trim_end())?)
        }
    }
}
