//! Taking, renewing and releasing a lease, which a client may do in single calls or on a two-way stream.

use std::sync::Arc;

use crate::{
    control::Change,
    model::{Id, Within},
    protocol::{Answer, Claim, Grant, Report},
    server::{
        edge::Caller,
        error::Result,
        network::{ChangeRequest, LiveNetwork, Mailbox},
    },
    wire::{pb, read_volume},
};

/// Where the lease's grants are pushed from now on, if the request came on a two-way stream.
pub(super) type Subscriber = Option<Arc<Mailbox<Grant>>>;

/// Thousands of these may be waiting for the store, so the request is boxed and is freed once it is read.
pub(super) async fn register(
    caller: &Caller,
    request: Box<pb::RegisterSourceRequest>,
    subscriber: Subscriber,
) -> Result<pb::RegisterSourceResponse> {
    let network = caller.network(&request.network).await?;
    let mut registration = request.read()?;
    drop(request);
    caller.check_id(registration.claim.source_id())?;
    if let Claim::Own(source) = &mut registration.claim {
        caller.restrain(source)?;
    }
    let (lease, sequence) = (registration.lease.clone(), registration.sequence);
    let change_request = ChangeRequest {
        change: Change::Register { registration, principal: caller.limits()? },
        author: String::new(),
    };
    let reply = network.change(change_request, move |live, _| {
        let answer = live.controller.registered(&lease, sequence, live.now())?;
        subscriber.map(|mailbox| live.attach_lease(&lease, &mailbox)).transpose()?;
        Ok(pb::RegisterSourceResponse {
            lease_id: lease.to_string(),
            unit: live.controller.inspect().unit().to_string(),
            outcome: Some(answer.into()),
            knows_groups: true,
        })
    });
    reply.await
}

pub(super) fn report(
    live: &mut LiveNetwork,
    report: &Report,
    principal: Option<&Id>,
    subscriber: &Subscriber,
) -> Result<Answer> {
    live.controller.check_principal(&report.lease, principal)?;
    let answer = live.controller.report(report, live.now())?;
    subscriber.as_ref().map(|mailbox| live.attach_lease(&report.lease, mailbox)).transpose()?;
    Ok(answer)
}

/// Checks a request, and returns what the network's task must do for it.
pub(super) fn release(
    caller: &Caller,
    request: &pb::ReleaseSourceRequest,
) -> Result<impl FnOnce(&mut LiveNetwork) -> Result<()> + use<>> {
    let lease = Id::new(&request.lease_id).within("lease_id")?;
    let (principal, used_volume) = (caller.principal(), read_volume(request.used_volume)?);
    Ok(move |live: &mut LiveNetwork| {
        live.controller.check_principal(&lease, principal.as_ref())?;
        live.controller.count_last_use(&lease, used_volume, live.now());
        live.controller.release(&lease);
        Ok(())
    })
}
