//! `apply`, and the upload of a network that other commands also use.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use jiff::Timestamp;
use tokio::time::sleep;

use super::{difference::DifferenceRow, watched_file::WatchedFile};
use crate::{
    cli::{Failure, Remote, input, output, signals::until_interrupted},
    model::Network,
    wire::{configuration_parts, pb, write_date},
};

/// The pause before a watched file is sent again, if the server was away or has refused it.
const RETRY: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// A network file in TOML or JSON, or - for standard input
    file: PathBuf,
    /// Check the file and show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Keep running, and apply the file again whenever it changes
    #[arg(long)]
    watch: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(in crate::cli) enum Mode {
    Apply,
    DryRun,
    /// At this date, or else now.
    WhatIf(Option<Timestamp>),
}

pub(in crate::cli) struct Uploaded {
    pub(super) difference: DifferenceRow,
    /// This is empty unless the mode was [`Mode::WhatIf`].
    pub(super) forecast: pb::Forecast,
}

pub(super) async fn run(
    Args { file, dry_run, watch }: Args,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let mode = if dry_run { Mode::DryRun } else { Mode::Apply };
    let apply = async |network| {
        let Uploaded { difference, .. } = upload(network, remote, mode).await?;
        Ok(if json { output::json(&difference) } else { difference.print() }?)
    };
    if !watch {
        return apply(input::network_file(&file)?).await;
    } else if file == Path::new("-")
        || !file.metadata().map_err(|why| input::refusal(&file, why))?.is_file()
    {
        return Err(input::refusal(&file, "--watch needs an ordinary file"));
    }
    remote.servers()?;
    until_interrupted(keep_applying(WatchedFile::new(file), apply)).await
}

/// Reports each failure once, and goes on.
async fn keep_applying(
    mut file: WatchedFile,
    apply: impl AsyncFn(Network) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let (mut waiting, mut reported) = (None, None);
    loop {
        let network = tokio::select! {
            read = file.next(input::network_file) => {
                (waiting, reported) = (None, None);
                read
            }
            Some(network) = async { sleep(RETRY).await; waiting.clone() } => Ok(network),
        };
        let result = match network {
            Ok(network) => apply(waiting.insert(network).clone()).await,
            Err(failure) => Err(failure),
        };
        match result {
            Ok(()) => waiting = None,
            Err(Failure::OutputClosed) => return Ok(()),
            Err(failure) if reported.as_ref() == Some(&failure) => {}
            Err(failure) => _ = reported.insert(failure).clone().report(),
        }
    }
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
    let (what_if, at) = match mode {
        Mode::WhatIf(date) => (true, date.and_then(write_date)),
        _ => (false, None),
    };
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
        what_if,
        at,
        last: last && !has_policy,
        last_with_policy: last && has_policy,
    });
    let reply = match remote.operator().await?.upload_network(tokio_stream::iter(parts)).await {
        Err(status) if has_policy && misses_last_part(&status) => {
            return Err(Failure::failed(
                "the network's server is of release 0.1.0, which does not know groups, priorities, \
                 uses, schedules or a link's own unit. Nothing has changed; upgrade it first",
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
