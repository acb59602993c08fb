//! A network's configuration to the server, and back: `apply`, `export`, `changes` and their like.

use std::path::PathBuf;

use serde_json::json;

use super::{Failure, Remote, difference::DifferenceRow, input, output};
use crate::{
    formats::NetworkFile,
    model::{Network, read_each},
    wire::{configuration_parts, pb},
};

#[derive(clap::Args)]
pub(super) struct ApplyArgs {
    /// A network file in TOML or JSON, or - for standard input
    file: PathBuf,
    /// Check the file and show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Apply,
    DryRun,
    WhatIf,
}

pub(super) async fn apply(
    ApplyArgs { file, dry_run }: ApplyArgs,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let mode = if dry_run { Mode::DryRun } else { Mode::Apply };
    let (difference, _) = upload(input::network_file(&file)?, remote, mode).await?;
    Ok(if json { output::json(&difference) } else { difference.print() }?)
}

pub(super) async fn upload(
    network: Network,
    remote: &Remote,
    mode: Mode,
) -> Result<(DifferenceRow, pb::Forecast), Failure> {
    network.check_live()?;
    let (name, dry_run, settings) =
        (remote.network(), mode != Mode::Apply, (network.unit.clone(), network.method.clone()));
    let parts = configuration_parts(
        network.unit,
        network.method,
        network.nodes,
        network.links,
        network.sources,
    );
    let parts = parts.map(move |(part, last)| pb::UploadNetworkRequest {
        network: name.clone(),
        configuration: Some(part),
        dry_run,
        what_if: mode == Mode::WhatIf,
        last,
    });
    let reply =
        remote.operator().await?.upload_network(tokio_stream::iter(parts)).await?.into_inner();
    let difference = DifferenceRow::new(
        remote.network(),
        dry_run,
        settings,
        reply.difference.unwrap_or_default(),
    )?;
    difference.warnings.iter().for_each(|warning| output::note(format_args!("warning: {warning}")));
    Ok((difference, reply.forecast.unwrap_or_default()))
}

pub(super) async fn export(
    version: Option<u64>,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let request = pb::ExportNetworkRequest { network: remote.network(), version };
    let mut parts = remote.operator().await?.export_network(request).await?.into_inner();
    let mut whole =
        parts.message().await?.and_then(|first| first.configuration).unwrap_or_default();
    while let Some(part) = parts.message().await? {
        whole.append(part.configuration.unwrap_or_default());
    }
    let nodes = read_each(&whole.nodes, "nodes", pb::Node::read)?;
    let links = read_each(&whole.links, "links", pb::Link::read)?;
    let sources = read_each(whole.sources, "sources", |source| source.read())?;
    let file = NetworkFile::of(
        &whole.unit,
        &whole.method.unwrap_or_default().into(),
        &nodes,
        &links,
        &sources,
    );
    Ok(output::network_file(file, json)?)
}

pub(super) async fn changes(remote: &Remote, json: bool) -> Result<(), Failure> {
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

pub(super) async fn set_method(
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
    super::inspect::status(remote, json).await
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
