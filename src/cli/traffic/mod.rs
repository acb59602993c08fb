//! The commands that run beside real traffic: they keep it to a grant, or report a link's load.

mod gateway;
mod interface;
mod link_agent;
mod listening;
mod metering;
mod one_path;
mod pipe;
mod progress;
mod proxy;
#[cfg(unix)]
mod run;
mod shadow;
#[cfg(target_os = "linux")]
mod shape;
mod source;
mod terms;

use super::{Failure, Remote};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Run a command behind a proxy of its own, at the granted rate
    #[cfg(unix)]
    Run(run::Args),
    /// Relay HTTP, SOCKS5 or plain TCP connections at the granted rate
    Proxy(proxy::Args),
    /// Have the kernel hold an interface's traffic to its groups' grants
    #[cfg(target_os = "linux")]
    Shape(shape::Args),
    /// Tell Envoy, nginx and others whether a request is within its group's quota
    Gateway(gateway::Args),
    /// Copy standard input to standard output at the granted rate
    Pipe(one_path::OnePath),
    /// Hold a lease, and print each grant
    Source(source::Args),
    /// Register a link, keep reporting it, and print its price
    LinkAgent(link_agent::Args),
}

impl Command {
    pub async fn run(self, remote: &Remote, json: bool) -> Result<(), Failure> {
        match self {
            #[cfg(unix)]
            Self::Run(args) => run::run(args, remote).await,
            Self::Proxy(args) => proxy::run(args, remote, json).await,
            #[cfg(target_os = "linux")]
            Self::Shape(args) => shape::run(args, remote, json).await,
            Self::Gateway(args) => gateway::run(args, remote, json).await,
            Self::Pipe(args) => pipe::run(args, remote).await,
            Self::Source(args) => source::run(args, remote, json).await,
            Self::LinkAgent(args) => link_agent::run(args, remote, json).await,
        }
    }
}
