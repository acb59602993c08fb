//! The commands that run beside real traffic: they keep it to a grant, or report a link's load.

mod interface;
mod link_agent;
mod pipe;
mod source;
mod terms;

use super::{Failure, Remote};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Copy standard input to standard output at the granted rate
    Pipe(pipe::Args),
    /// Hold a lease, and print each grant
    Source(source::Args),
    /// Register a link, keep reporting it, and print its price
    LinkAgent(link_agent::Args),
}

impl Command {
    pub async fn run(self, remote: &Remote, json: bool) -> Result<(), Failure> {
        match self {
            Self::Pipe(args) => pipe::run(args, remote).await,
            Self::Source(args) => source::run(args, remote, json).await,
            Self::LinkAgent(args) => link_agent::run(args, remote, json).await,
        }
    }
}
