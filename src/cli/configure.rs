//! `apply`, `export` and `set-method`: a network's configuration to the server, and back.

use std::path::PathBuf;

use serde_json::json;

use super::{Failure, Remote, input, output};
use crate::{
    formats::NetworkFile,
    model::{Network, read_each},
    wire::{
        configuration_parts,
        pb::{self, difference::Tally},
    },
};

#[derive(clap::Args)]
pub(super) struct ApplyArgs {
    /// A network file in TOML or JSON, or - for standard input
    file: PathBuf,
    /// Check the file and count what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

pub(super) async fn apply(
    ApplyArgs { file, dry_run }: ApplyArgs,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let difference = upload(input::network_file(&file)?, remote, dry_run).await?;
    difference.warnings.iter().for_each(|warning| output::note(format_args!("warning: {warning}")));
    let (links, sources) =
        (difference.links.unwrap_or_default(), difference.sources.unwrap_or_default());
    if json {
        let tally =
            |t: Tally| json!({ "added": t.added, "changed": t.changed, "removed": t.removed });
        return Ok(output::json(&json!({
            "network": remote.network,
            "dry_run": dry_run,
            "created": difference.created,
            "links": tally(links),
            "sources": tally(sources),
            "settings_changed": difference.settings_changed,
            "warnings": difference.warnings,
        }))?);
    }

    let mut changes: Vec<_> = describe(links, "link").chain(describe(sources, "source")).collect();
    changes.extend(
        (difference.settings_changed && !difference.created)
            .then(|| "unit or method changed".into()),
    );
    let changes = if changes.is_empty() { "no changes".into() } else { changes.join(", ") };
    let (new, dry) =
        (if difference.created { "new " } else { "" }, if dry_run { "dry run, " } else { "" });
    Ok(output::line(format_args!("{dry}{new}network {:?}: {changes}", remote.network))?)
}

fn describe(tally: Tally, noun: &str) -> impl Iterator<Item = String> {
    let counts = [(tally.added, "added"), (tally.changed, "changed"), (tally.removed, "removed")];
    let counts = counts.into_iter().filter(|(count, _)| *count > 0);
    counts.map(move |(count, verb)| format!("{} {verb}", output::count(count, noun)))
}

pub(super) async fn upload(
    network: Network,
    remote: &Remote,
    dry_run: bool,
) -> Result<pb::Difference, Failure> {
    network.check_live()?;
    let name = remote.network.clone();
    let parts = configuration_parts(network.unit, network.method, network.links, network.sources);
    let parts = parts.map(move |(part, last)| pb::UploadNetworkRequest {
        network: name.clone(),
        configuration: Some(part),
        dry_run,
        last,
    });
    let reply = remote.operator().await?.upload_network(tokio_stream::iter(parts)).await?;
    Ok(reply.into_inner().difference.unwrap_or_default())
}

pub(super) async fn export(remote: &Remote, json: bool) -> Result<(), Failure> {
    let request = pb::ExportNetworkRequest { network: remote.network.clone() };
    let mut parts = remote.operator().await?.export_network(request).await?.into_inner();
    let mut whole =
        parts.message().await?.and_then(|first| first.configuration).unwrap_or_default();
    while let Some(part) = parts.message().await? {
        whole.append(part.configuration.unwrap_or_default());
    }
    let links = read_each(&whole.links, "links", pb::Link::read)?;
    let sources = read_each(whole.sources, "sources", |source| source.read())?;
    let file = NetworkFile::of(
        &whole.unit,
        &whole.method.unwrap_or_default().into(),
        &[],
        &links,
        &sources,
    );
    if json {
        return Ok(output::json(&file)?);
    }
    Ok(output::line(file.into_toml().trim_end())?)
}

pub(super) async fn set_method(
    flags: &input::MethodFlags,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let before = remote.status(remote.servers()?.connect().await?).await?;
    let method = Some(flags.over(before.method.unwrap_or_default().into()).into());
    remote
        .operator()
        .await?
        .set_method(pb::SetMethodRequest { network: remote.network.clone(), method })
        .await?;
    super::inspect::status(remote, json).await
}
