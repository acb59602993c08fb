//! `SourceService`, through which clients take, renew and release leases.

use std::sync::Arc;

use tonic::{Request, Response, Streaming};

use super::{
    api::{Api, Reply, open},
    preview, session,
    source_session::SourceSession,
};
use crate::{
    control::Change,
    model::{Id, Within},
    protocol::{Answer, Claim, Grant, Report},
    server::{
        edge::Caller,
        error::Result,
        network::{ChangeRequest, LiveNetwork, Mailbox},
        streams::{self, Outbound},
    },
    wire::{pb, read_volume},
};

/// Where the lease's grants are pushed from now on, if the request came on a two-way stream.
pub(super) type Subscriber = Option<Arc<Mailbox<Grant>>>;

#[tonic::async_trait]
impl pb::source_service_server::SourceService for Api {
    type WatchGrantsStream = Outbound<pb::WatchGrantsResponse>;
    type SourceSessionStream = Outbound<pb::SourceSessionResponse>;

    async fn register_source(
        &self,
        request: Request<pb::RegisterSourceRequest>,
    ) -> Reply<pb::RegisterSourceResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(register(&caller, request.into(), None).await?))
    }

    async fn report_rate(
        &self,
        request: Request<pb::ReportRateRequest>,
    ) -> Reply<pb::ReportRateResponse> {
        let (caller, request) = open(request)?;
        let network = caller.network(&request.network).await?;
        let (read, principal) = (request.read()?, caller.principal());
        let answer =
            network.call(move |live| report(live, &read, principal.as_ref(), &None)).await?;
        Ok(Response::new(pb::ReportRateResponse { outcome: Some(answer.into()) }))
    }

    async fn release_source(
        &self,
        request: Request<pb::ReleaseSourceRequest>,
    ) -> Reply<pb::ReleaseSourceResponse> {
        let (caller, request) = open(request)?;
        let network = caller.network(&request.network).await?;
        network.call_and_save(release(&caller, &request)?).await?;
        Ok(Response::new(pb::ReleaseSourceResponse {}))
    }

    async fn preview_rate(
        &self,
        request: Request<pb::PreviewRateRequest>,
    ) -> Reply<pb::PreviewRateResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(preview::rate(&caller, request).await?))
    }

    async fn watch_grants(
        &self,
        request: Request<pb::WatchGrantsRequest>,
    ) -> Reply<Self::WatchGrantsStream> {
        let (caller, request) = open(request)?;
        let network = caller.network(&request.network).await?;
        let lease = Id::new(&request.lease_id).within("lease_id")?;
        let (mailbox, principal) = (Mailbox::new(), caller.principal());
        let subscriber = mailbox.clone();
        let first = network.call(move |live| {
            live.controller.check_principal(&lease, principal.as_ref())?;
            live.watch_lease(&lease, &subscriber)
        });
        let wrap = |grant: Grant| pb::WatchGrantsResponse { grant: Some(grant.into()) };
        streams::follow(&caller, &network.ownership.stop, first.await?, mailbox, wrap)
    }

    async fn source_session(
        &self,
        requests: Request<Streaming<pb::SourceSessionRequest>>,
    ) -> Reply<Self::SourceSessionStream> {
        let (caller, requests) = open(requests)?;
        session::serve::<SourceSession>(caller, requests)
    }
}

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
