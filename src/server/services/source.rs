use std::sync::Arc;

use tonic::{Request, Response, Streaming};

use super::{Api, Reply};
use crate::{
    control::Change,
    model::{Id, Invalid, Within},
    protocol::{Answer, Grant},
    server::{
        error::Result,
        live::Live,
        mailbox::{Mailbox, Topic},
        streams::{self, Outbound},
    },
    wire::pb::{self, lease_news, source_session_request, source_session_response},
};

/// Where the lease's grants are pushed from now on, if the request came on a two-way stream.
type Listener = Option<Arc<Mailbox<Grant>>>;

#[tonic::async_trait]
impl pb::source_service_server::SourceService for Api {
    type WatchGrantsStream = Outbound<pb::WatchGrantsResponse>;
    type SourceSessionStream = Outbound<pb::SourceSessionResponse>;

    async fn register_source(
        &self,
        request: Request<pb::RegisterSourceRequest>,
    ) -> Reply<pb::RegisterSourceResponse> {
        Ok(Response::new(self.register(request.into_inner(), None).await?))
    }

    async fn report_rate(
        &self,
        request: Request<pb::ReportRateRequest>,
    ) -> Reply<pb::ReportRateResponse> {
        Ok(Response::new(self.report(request.into_inner(), None).await?))
    }

    async fn release_source(
        &self,
        request: Request<pb::ReleaseSourceRequest>,
    ) -> Reply<pb::ReleaseSourceResponse> {
        Ok(Response::new(self.release(request.into_inner()).await?))
    }

    async fn watch_grants(
        &self,
        request: Request<pb::WatchGrantsRequest>,
    ) -> Reply<Self::WatchGrantsStream> {
        let request = request.into_inner();
        let (network, lease) =
            (self.networks.get(&request.network)?, Id::new(&request.lease_id).within("lease_id")?);
        let mailbox = Mailbox::new();
        let listener = mailbox.clone();
        let first = network.call(move |live| live.watch_lease(&lease, &listener)).await?;
        let wrap = |grant: Grant| pb::WatchGrantsResponse { grant: Some(grant.into()) };
        Ok(streams::follow(&network.stop, first, mailbox, wrap))
    }

    async fn source_session(
        &self,
        requests: Request<Streaming<pb::SourceSessionRequest>>,
    ) -> Reply<Self::SourceSessionStream> {
        let api = self.clone();
        let answer = move |request, mailbox| answer(api.clone(), request, mailbox);
        Ok(streams::session(self.networks.stopping(), requests.into_inner(), answer, announce))
    }
}

impl Api {
    async fn register(
        &self,
        request: pb::RegisterSourceRequest,
        listener: Listener,
    ) -> Result<pb::RegisterSourceResponse> {
        let (network, registration) = (self.networks.get(&request.network)?, request.read()?);
        let (lease, sequence) = (registration.lease.clone(), registration.sequence);
        let reply = network.change(Change::Register(registration), move |live, _| {
            let answer = live.operator.registered(&lease, sequence, live.now())?;
            let answer = attach(live, &lease, listener, answer)?;
            Ok(pb::RegisterSourceResponse {
                lease_id: lease.to_string(),
                unit: live.operator.unit().to_string(),
                outcome: Some(answer.into()),
            })
        });
        reply.await
    }

    async fn report(
        &self,
        request: pb::ReportRateRequest,
        listener: Listener,
    ) -> Result<pb::ReportRateResponse> {
        let (network, report) = (self.networks.get(&request.network)?, request.read()?);
        let answer = network.call(move |live| {
            let answer = live.operator.report(&report, live.now())?;
            attach(live, &report.lease, listener, answer)
        });
        Ok(pb::ReportRateResponse { outcome: Some(answer.await?.into()) })
    }

    async fn release(
        &self,
        request: pb::ReleaseSourceRequest,
    ) -> Result<pb::ReleaseSourceResponse> {
        let (network, lease) =
            (self.networks.get(&request.network)?, Id::new(&request.lease_id).within("lease_id")?);
        network.call_and_save(move |live| live.operator.release(&lease)).await?;
        Ok(pb::ReleaseSourceResponse {})
    }
}

fn attach(live: &mut Live, lease: &Id, listener: Listener, answer: Answer) -> Result<Answer> {
    listener.map(|mailbox| live.watch_lease(lease, &mailbox)).transpose()?;
    Ok(answer)
}

async fn answer(
    api: Api,
    request: pb::SourceSessionRequest,
    mailbox: Arc<Mailbox<Grant>>,
) -> pb::SourceSessionResponse {
    use source_session_request::Request as In;
    use source_session_response::Response as Out;
    let response = match request.request {
        Some(In::Register(request)) => {
            api.register(request, Some(mailbox)).await.map(Out::Register)
        }
        Some(In::Report(request)) => api.report(request, Some(mailbox)).await.map(Out::Report),
        Some(In::Release(request)) => api.release(request).await.map(Out::Release),
        None => Err(Invalid::at("request", "is missing or unknown").into()),
    };
    let response = Some(response.unwrap_or_else(|error| Out::Refusal(error.into())));
    pb::SourceSessionResponse { tag: request.tag, response }
}

fn announce((network, lease): Topic, news: Result<Grant>) -> pb::SourceSessionResponse {
    let event = match news {
        Ok(grant) => lease_news::Event::Grant(grant.into()),
        Err(error) => lease_news::Event::Ended(error.into()),
    };
    let news = pb::LeaseNews {
        network: network.to_string(),
        lease_id: lease.to_string(),
        event: Some(event),
    };
    pb::SourceSessionResponse {
        tag: 0,
        response: Some(source_session_response::Response::News(news)),
    }
}
