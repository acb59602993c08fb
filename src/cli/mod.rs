//! The commands and their output.

mod failure;
mod input;
mod output;
mod rows;
mod solve;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use failure::Failure;

/// Shares scarce capacity by congestion prices.
#[derive(Parser)]
#[command(version, max_term_width = 100)]
#[command(after_help = "Exit codes: 0 done, 1 failed, 2 bad usage or input, 3 not converged.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print JSON, one line for each result or event
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Find the rates and prices for a network file, without a server
    Solve(solve::Args),
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let Cli { command, json } = Cli::parse();
    let result = match command {
        Command::Solve(args) => solve::run(args, json),
    };
    result.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
