//! The commands that work on network files, with no server.

mod compare;
mod import;
mod report;
mod solve;
mod source_rows;
mod timed;

use super::Failure;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Find the rates and prices for a network file, without a server
    Solve(solve::Args),
    /// Print another tool's topology as a network file
    Import(import::Args),
    /// Run several methods on a network file, and draw how they converge
    Compare(compare::Args),
}

impl Command {
    pub fn run(self, json: bool) -> Result<(), Failure> {
        match self {
            Self::Solve(args) => solve::run(args, json),
            Self::Import(args) => import::run(args, json),
            Self::Compare(args) => compare::run(args, json),
        }
    }
}
