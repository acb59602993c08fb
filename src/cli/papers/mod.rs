//! The commands that reproduce the papers: their methods with no coordinator, and their experiments.

mod experiments;
mod peer;

use std::path::PathBuf;

use super::Failure;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Split a problem into one file for each agent, to be solved with no coordinator
    Split(peer::SplitArgs),
    /// Run one agent, which talks only to its neighbours
    Peer(peer::PeerArgs),
    /// Print one of the papers' random problems
    Example(experiments::ExampleArgs),
    /// Rerun the papers' experiments, and write their plots into a folder
    Experiments {
        /// Where to write the plots
        folder: PathBuf,
    },
}

impl Command {
    pub async fn run(self, json: bool) -> Result<(), Failure> {
        match self {
            Self::Split(args) => peer::split(args, json),
            Self::Peer(args) => peer::run(args, json).await,
            Self::Example(args) => experiments::example(&args, json),
            Self::Experiments { folder } => experiments::run(&folder, json),
        }
    }
}
