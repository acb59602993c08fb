//! The part of `OperatorService` that takes a whole configuration, or gives one.

use prost::Message;
use tonic::{Status, Streaming};

use crate::{
    algorithm::Algorithm,
    control::{Batch, Change, Configuration, Operator, Refusal},
    model::{Id, Invalid, Within},
    server::{
        access::Caller,
        error::{Error, Result},
        task::Handle,
        writer::off_the_workers,
    },
    wire::pb,
};

const MAX_UPLOAD_BYTES: usize = 1 << 30;

pub(super) async fn gather(
    caller: &Caller,
    mut parts: Streaming<pb::UploadNetworkRequest>,
) -> std::result::Result<pb::ApplyNetworkRequest, Status> {
    let cut_short = || Invalid::at("last", "the upload ended before its last part");
    let mut whole = parts.message().await?.ok_or_else(cut_short)?;
    let mut bytes = whole.encoded_len();
    while !whole.last {
        caller.scope(&whole.network)?;
        let part = parts.message().await?.ok_or_else(cut_short)?;
        bytes += part.encoded_len();
        if bytes > MAX_UPLOAD_BYTES {
            return Err(Invalid::at("configuration", "is larger than 1 GiB").into());
        }
        whole.configuration.get_or_insert_default().append(part.configuration.unwrap_or_default());
        whole.last = part.last;
    }
    let pb::UploadNetworkRequest { network, configuration, dry_run, what_if, .. } = whole;
    Ok(pb::ApplyNetworkRequest { network, configuration, dry_run, what_if })
}

pub(super) async fn apply(
    caller: &Caller,
    request: pb::ApplyNetworkRequest,
) -> Result<pb::ApplyNetworkResponse> {
    let pb::ApplyNetworkRequest { network, configuration, dry_run, what_if } = request;
    let name = caller.scope(&network)?;
    let configuration = configuration.ok_or_else(|| Invalid::at("configuration", "is missing"))?;
    let network = off_the_workers(true, || configuration.read()).within("configuration")?;
    Algorithm::live(&network.method).within("method").within("configuration")?;
    if !dry_run && !what_if {
        let (difference, created) = caller.networks.apply(name, network, caller.author()).await?;
        return Ok(pb::ApplyNetworkResponse {
            difference: Some(pb::Difference::of(&difference, created)),
            forecast: None,
        });
    }

    let plan = move |operator: &mut Operator, created| {
        let mut batch = Batch::default();
        let difference =
            off_the_workers(true, || operator.plan(&mut batch, &Change::Apply(network)))?;
        let trial = what_if.then(|| operator.trial());
        Ok(move || pb::ApplyNetworkResponse {
            difference: Some(pb::Difference::of(&difference, created)),
            forecast: trial.map(|trial| trial.forecast(batch.planned()).into()),
        })
    };
    let planned = async {
        match caller.networks.find(&name).await {
            Err(Error::Refused(Refusal::NotFound { .. })) => {
                plan(&mut caller.networks.blank().0, true)
            }
            found => found?.call(|live| plan(&mut live.operator, false)).await,
        }
    };
    caller.networks.in_turn(planned).await
}

/// As it is, or as the change numbered `version` left it.
pub(super) async fn configuration(
    caller: &Caller,
    network: &Handle,
    version: Option<u64>,
) -> Result<Configuration> {
    let (latest, present) =
        network.call(|live| Ok((live.writer.version(), live.operator.configuration()))).await?;
    let Some(version) = version else { return Ok(present) };
    let undoing =
        caller.networks.store.undoing(&network.tenure.deed.network, latest, version).await;
    let Some(entries) = undoing.map_err(Error::unreadable)? else {
        let hint = format!("; the latest is {latest}, and the oldest ones are not kept");
        return Err(Refusal::NotFound {
            kind: "version",
            id: Id::new(&version.to_string())?,
            hint,
        }
        .into());
    };
    Ok(off_the_workers(true, || present.with(entries)))
}
