//! `apply`, and the upload of a network that other commands also use.

use std::path::PathBuf;

use super::difference::DifferenceRow;
use crate::{
    cli::{Failure, Remote, input, output},
    model::Network,
    wire::{configuration_parts, pb},
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// A network file in TOML or JSON, or - for standard input
    file: PathBuf,
    /// Check the file and show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(in crate::cli) enum Mode {
    Apply,
    DryRun,
    WhatIf,
}

pub(in crate::cli) struct Uploaded {
    pub(super) difference: DifferenceRow,
    /// This is empty unless the mode was [`Mode::WhatIf`].
    pub(super) forecast: pb::Forecast,
}

pub(super) async fn run(
    Args { file, dry_run }: Args,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let mode = if dry_run { Mode::DryRun } else { Mode::Apply };
    let Uploaded { difference, .. } = upload(input::network_file(&file)?, remote, mode).await?;
    Ok(if json { output::json(&difference) } else { difference.print() }?)
}

/// Sends a network to the server in as many messages as it takes, and prints any warnings.
pub(in crate::cli) async fn upload(
    network: Network,
    remote: &Remote,
    mode: Mode,
) -> Result<Uploaded, Failure> {
    network.check_live()?;
    let (name, dry_run) = (remote.network(), mode != Mode::Apply);
    let (unit, method) = (network.unit.clone(), network.method.clone());
    let has_policy = network.has_policy();
    let parts = configuration_parts(
        network.unit,
        network.method,
        network.nodes,
        network.links,
        network.groups,
        network.sources,
    );
    let parts = parts.map(move |(part, last)| pb::UploadNetworkRequest {
        network: name.clone(),
        configuration: Some(part),
        dry_run,
        what_if: mode == Mode::WhatIf,
        last: last && !has_policy,
        last_with_policy: last && has_policy,
    });
    let reply = match remote.operator().await?.upload_network(tokio_stream::iter(parts)).await {
        Err(status) if has_policy && misses_last_part(&status) => {
            return Err(Failure::failed(
                "the network's server is of release 0.1.0, which does not know groups, priorities, \
                 uses or a link's own unit. Nothing has changed; upgrade it first",
            ));
        }
        reply => reply?.into_inner(),
    };
    let difference = DifferenceRow::new(
        remote.network(),
        dry_run,
        unit,
        method,
        reply.difference.unwrap_or_default(),
    )?;
    difference.warnings.iter().for_each(|warning| output::note(format_args!("warning: {warning}")));
    Ok(Uploaded { difference, forecast: reply.forecast.unwrap_or_default() })
}

/// Whether a server has refused an upload because it saw no final part.
fn misses_last_part(status: &tonic::Status) -> bool {
    let details = tonic_types::StatusExt::get_details_bad_request(status);
    details.is_some_and(|details| details.field_violations.iter().any(|it| it.field == "last"))
}
