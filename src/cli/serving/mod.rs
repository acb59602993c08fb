//! The commands that run a server, manage its tokens, or measure it.

mod demo;
mod load;
mod serve;
mod token;

use super::{Failure, Remote};

/// The backbone on which `demo` and `load` put their clients.
const ABILENE: &str = include_str!("../../../examples/abilene.toml");

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Run a server and a backbone on which clients come and go, in one process
    Demo(demo::Args),
    /// Run a server
    Serve(serve::Args),
    /// Create, list and revoke the tokens that `serve --auth` requires
    Token(token::Args),
    /// Put many clients on a server, to size it
    Load(load::Args),
}

impl Command {
    pub async fn run(self, remote: &Remote, json: bool) -> Result<(), Failure> {
        match self {
            Self::Demo(args) => demo::run(args, json).await,
            Self::Serve(args) => serve::run(args).await,
            Self::Token(args) => token::run(args, remote, json).await,
            Self::Load(args) => load::run(args, remote, json).await,
        }
    }
}
