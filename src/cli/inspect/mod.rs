//! The commands that show the state of a network, and change nothing.

mod bottlenecks;
mod explain;
mod history;
mod lists;
pub(super) mod status;
mod usage;
mod watch;

use super::{Failure, Remote, signals::until_interrupted, stdout::while_read};
use crate::model::{Group, Id};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the networks
    Networks,
    /// Show how near a network is to its optimum, and what is amiss
    Status,
    /// List links with their loads and prices
    Links,
    /// Show the tree of groups, with each one's rate and what holds it there
    Groups {
        /// Show who has this link instead
        #[arg(long, value_name = "ID", value_parser = Id::new)]
        link: Option<Id>,
    },
    /// List sources with their rates
    Sources {
        /// Only those in this group, or in one inside it
        #[arg(long, value_name = "ID", value_parser = Group::parse_id)]
        group: Option<Id>,
    },
    /// Say why a source has its rate, and what would raise it
    Explain {
        /// The source's id
        source: String,
    },
    /// Show where more capacity would be worth most, and who would gain
    Bottlenecks(bottlenecks::Args),
    /// Show what each group has been granted and has used
    Usage(usage::Args),
    /// Show a link's past prices and loads
    History(history::Args),
    /// Follow the gap and the prices as they change
    Watch,
}

impl Command {
    pub async fn run(self, remote: &Remote, json: bool) -> Result<(), Failure> {
        match self {
            Self::Networks => lists::networks(remote, json).await,
            Self::Status => status::run(remote, json).await,
            Self::Links => lists::links(remote, json).await,
            Self::Groups { link } => lists::groups(link.as_deref(), remote, json).await,
            Self::Sources { group } => lists::sources(group.as_deref(), remote, json).await,
            Self::Explain { source } => explain::run(source, remote, json).await,
            Self::Bottlenecks(args) => bottlenecks::run(args, remote, json).await,
            Self::Usage(args) => usage::run(args, remote, json).await,
            Self::History(args) => history::run(args, remote, json).await,
            Self::Watch => until_interrupted(while_read(watch::run(remote, json))).await,
        }
    }
}
