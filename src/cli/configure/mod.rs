//! The commands that change a network's configuration, or read it back.

mod apply;
mod difference;
mod overrides;
mod watched_file;
mod what_if;

pub(super) use apply::{Mode, upload};
use serde_json::json;

use super::{Failure, Remote, input, inspect, output};
use crate::{formats::NetworkFile, model::read_each, wire::pb};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make a network match a file, leaving leased sources in place
    Apply(apply::Args),
    /// Show who would gain and lose if a file were applied, and change nothing
    WhatIf(what_if::Args),
    /// Change a link or a group for a while, whatever the file and its schedules say
    #[command(subcommand)]
    Override(overrides::Command),
    /// Print a network's links, groups and standing sources as a network file
    Export {
        /// As it was at this version, which `changes` lists
        #[arg(long, value_name = "VERSION")]
        at: Option<u64>,
    },
    /// List who changed a network's configuration, and when
    Changes,
    /// Change a live network's method, keeping its prices and its leases
    SetMethod(input::MethodFlags),
    /// Delete a network on which nobody holds a lease, with its history
    DeleteNetwork {
        /// The network to delete
        name: String,
    },
}

impl Command {
    pub async fn run(self, remote: &Remote, json: bool) -> Result<(), Failure> {
        match self {
            Self::Apply(args) => apply::run(args, remote, json).await,
            Self::WhatIf(args) => what_if::run(args, remote, json).await,
            Self::Override(command) => command.run(remote, json).await,
            Self::Export { at } => export(at, remote, json).await,
            Self::Changes => changes(remote, json).await,
            Self::SetMethod(flags) => set_method(&flags, remote, json).await,
            Self::DeleteNetwork { name } => delete(name, remote, json).await,
        }
    }
}

async fn export(version: Option<u64>, remote: &Remote, json: bool) -> Result<(), Failure> {
    let request = pb::ExportNetworkRequest { network: remote.network(), version };
    let mut parts = remote.operator().await?.export_network(request).await?.into_inner();
    let mut whole =
        parts.message().await?.and_then(|first| first.configuration).unwrap_or_default();
    while let Some(part) = parts.message().await? {
        whole.append(part.configuration.unwrap_or_default());
    }
    let nodes = read_each(&whole.nodes, "nodes", pb::Node::read)?;
    let links = read_each(&whole.links, "links", pb::Link::read)?;
    let groups = read_each(&whole.groups, "groups", pb::Group::read)?;
    let groups = groups.into_iter().map(Into::into).collect();
    let sources = read_each(whole.sources, "sources", |source| source.read())?;
    let file = NetworkFile::of(
        &whole.unit,
        &whole.method.unwrap_or_default().into(),
        &nodes,
        &links,
        &groups,
        &sources,
    );
    Ok(output::network_file(file, json)?)
}

async fn changes(remote: &Remote, json: bool) -> Result<(), Failure> {
    let request = pb::ListChangesRequest { network: remote.network() };
    let changes = remote.operator().await?.list_changes(request).await?.into_inner().changes;
    if json {
        let changes = changes.iter().map(|change| {
            json!({ "version": change.version, "time": output::time(change.time), "author": change.author, "summary": change.summary })
        });
        return Ok(output::json(&json!({ "changes": changes.collect::<Vec<_>>() }))?);
    }
    let rows = changes.into_iter().map(|change| {
        [change.version.to_string(), output::time(change.time), change.author, change.summary]
    });
    Ok(output::table(["VERSION", "TIME", "BY", ""], rows)?)
}

async fn set_method(
    flags: &input::MethodFlags,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let before = remote.status(remote.connect().await?).await?;
    let method = Some(flags.over(before.method.unwrap_or_default().into()).into());
    remote
        .operator()
        .await?
        .set_method(pb::SetMethodRequest { network: remote.network(), method })
        .await?;
    inspect::status::run(remote, json).await
}

pub(super) async fn delete(name: String, remote: &Remote, json: bool) -> Result<(), Failure> {
    let mut remote = remote.clone();
    remote.network = Some(name.clone());
    remote.operator().await?.delete_network(pb::DeleteNetworkRequest { network: name }).await?;
    output::note(format_args!("deleted network {:?}", remote.network()));
    if json {
        output::json(&json!({ "network": remote.network() }))?;
    }
    Ok(())
}
