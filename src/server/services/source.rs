//! `SourceService`, through which clients take, renew and release leases.

use tonic::{Request, Response, Streaming};

use super::{
    api::{Api, Reply, open},
    lease::{register, release, report},
    preview, session,
    source_session::SourceSession,
};
use crate::{
    model::{Id, Within},
    protocol::Grant,
    server::{
        network::Mailbox,
        streams::{self, Outbound},
    },
    wire::pb,
};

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
