//! The part of `OperatorService` that takes a whole configuration, or gives one.

use prost::Message;
use tonic::{Status, Streaming};

use crate::{
    algorithm::Algorithm,
    control::{Batch, Change, Configuration, Controller, Refusal, Resource},
    model::{Id, Invalid, Within},
    server::{
        blocking::off_the_workers,
        edge::Caller,
        error::{Error, Result},
        fleet::Applied,
        network::NetworkHandle,
    },
    wire::{SourceList, pb, read_date},
};

const MAX_UPLOAD_BYTES: usize = 1 << 30;

/// Joins the parts of an upload into one request. The sources of all but the last part are read as they come.
pub(super) async fn gather(
    caller: &Caller,
    mut parts: Streaming<pb::UploadNetworkRequest>,
) -> std::result::Result<(pb::ApplyNetworkRequest, SourceList), Status> {
    let cut_short = || Invalid::at("last", "the upload ended before its last part");
    let mut whole = parts.message().await?.ok_or_else(cut_short)?;
    let (mut bytes, mut sources) = (whole.encoded_len(), SourceList::default());
    while !(whole.last || whole.last_with_policy) {
        // This also ends the upload if the token is revoked meanwhile.
        caller.scope(&whole.network)?;
        let part = parts.message().await?.ok_or_else(cut_short)?;
        bytes += part.encoded_len();
        if bytes > MAX_UPLOAD_BYTES {
            return Err(Invalid::at("configuration", "is larger than 1 GiB").into());
        }
        let configuration = whole.configuration.get_or_insert_default();
        sources.extend(std::mem::take(&mut configuration.sources));
        configuration.append(part.configuration.unwrap_or_default());
        whole.last = part.last || part.last_with_policy;
    }
    let pb::UploadNetworkRequest { network, configuration, dry_run, what_if, at, .. } = whole;
    Ok((pb::ApplyNetworkRequest { network, configuration, dry_run, what_if, at }, sources))
}

/// Applies a configuration, or only says what applying it would do.
pub(super) async fn apply(
    caller: &Caller,
    request: pb::ApplyNetworkRequest,
    earlier_sources: SourceList,
) -> Result<pb::ApplyNetworkResponse> {
    let pb::ApplyNetworkRequest { network, configuration, dry_run, what_if, at } = request;
    let name = caller.scope(&network)?;
    let at = at.map(read_date).transpose().within("at")?;
    if at.is_some() && !what_if {
        return Err(Invalid::at("at", "has a meaning only with `what_if`").into());
    }
    let configuration = configuration.ok_or_else(|| Invalid::at("configuration", "is missing"))?;
    let network = off_the_workers(true, || configuration.read_after(earlier_sources))
        .within("configuration")?;
    Algorithm::live(&network.method).within("method").within("configuration")?;
    if !dry_run && !what_if {
        let Applied { difference, created } =
            caller.networks.apply(name, network, caller.author()).await?;
        return Ok(pb::ApplyNetworkResponse {
            difference: Some(pb::Difference::of(&difference, created)),
            forecast: None,
        });
    }

    let plan = move |controller: &Controller, created| {
        let mut batch = Batch::default();
        let difference =
            off_the_workers(true, || controller.plan(&mut batch, &Change::Apply(network)))?;
        let trial = what_if.then(|| {
            (
                controller.inspect().trial(),
                off_the_workers(true, || controller.rows_in_force(batch, at)),
            )
        });
        Ok(move || pb::ApplyNetworkResponse {
            difference: Some(pb::Difference::of(&difference, created)),
            forecast: trial.map(|(trial, rows)| trial.forecast(&rows).into()),
        })
    };
    let planned = async {
        match caller.networks.find(&name).await {
            Err(Error::Refused(Refusal::NotFound { .. })) => plan(&caller.networks.blank(), true),
            found => found?.call(|live| plan(&live.controller, false)).await,
        }
    };
    caller.quotas.run_trial(planned).await
}

/// The configuration as it is now, or as the change numbered `version` left it.
pub(super) async fn configuration(
    caller: &Caller,
    network: &NetworkHandle,
    version: Option<u64>,
) -> Result<Configuration> {
    let (latest, present) = network
        .call(|live| Ok((live.version(), live.controller.inspect().configuration())))
        .await?;
    let Some(version) = version else { return Ok(present) };
    let entries = caller.networks.store().entries_to_undo(network.name(), latest, version).await;
    let Some(entries) = entries.map_err(Error::unreadable)? else {
        let hint = format!("; the latest is {latest}, and the oldest ones are not kept");
        return Err(Refusal::NotFound {
            kind: Resource::Version,
            id: Id::new(&version.to_string())?,
            hint,
        }
        .into());
    };
    Ok(off_the_workers(true, || present.with(entries)))
}
