//! The part of `OperatorService` that sets, clears and lists overrides.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;

use crate::{
    control::Change,
    formats::schedule,
    model::{Id, Invalid, Override, Within},
    server::{edge::Caller, error::Result, network::ChangeRequest},
    wire::{pb, read_duration, read_subject},
};

const MAX_LENGTH: Duration = Duration::from_hours(366 * 24);

pub(super) async fn set(
    caller: &Caller,
    request: pb::SetOverrideRequest,
) -> Result<pb::SetOverrideResponse> {
    let network = caller.network(&request.network).await?;
    let length = read_duration(request.duration);
    if length.is_zero() || length > MAX_LENGTH {
        return Err(Invalid::at("duration", "must be above 0, and at most 366 days").into());
    }
    let reason = Some(&request.reason).filter(|reason| !reason.trim().is_empty());
    let new = Arc::new(Override {
        subject: read_subject(&request.link_id, &request.group_id)?,
        adjustment: request.adjustment.unwrap_or_default().read().within("adjustment")?,
        until: Timestamp::now() + length,
        reason: reason.map(|reason| Id::new(reason)).transpose().within("reason")?,
        author: caller.author(),
    });
    let subject = new.subject.clone();
    let unit =
        network.call(move |live| Ok(live.controller.inspect().unit_of(&subject).clone())).await?;
    let summary = format!(
        "{} overridden with {} until {:.0}{}",
        new.subject,
        schedule::describe(new.adjustment, &unit),
        new.until,
        new.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default()
    );
    let reply = pb::SetOverrideResponse { r#override: Some(pb::Override::of(&new, &unit)) };
    let change = Change::SetOverride { new, summary };
    network.change(ChangeRequest { change, author: caller.author() }, |_, _| Ok(reply)).await
}

pub(super) async fn clear(
    caller: &Caller,
    request: pb::ClearOverrideRequest,
) -> Result<pb::ClearOverrideResponse> {
    let network = caller.network(&request.network).await?;
    let change = Change::ClearOverride(read_subject(&request.link_id, &request.group_id)?);
    let request = ChangeRequest { change, author: caller.author() };
    network.change(request, |_, _| Ok(pb::ClearOverrideResponse {})).await
}

pub(super) async fn list(
    caller: &Caller,
    request: pb::ListOverridesRequest,
) -> Result<pb::ListOverridesResponse> {
    let network = caller.network(&request.network).await?;
    let overrides = network.call(|live| {
        let all = live.controller.inspect().overrides();
        Ok(all.map(|(it, unit)| pb::Override::of(&it, &unit)).collect())
    });
    Ok(pb::ListOverridesResponse { overrides: overrides.await? })
}
