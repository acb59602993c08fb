//! `SourceService`, through which clients take, renew and release leases.

use std::sync::Arc;

use futures_util::FutureExt;
use tonic::{Request, Response, Streaming};

use super::{
    api::{Api, Reply, open},
    preview,
    session::{self, Pending, Session},
};
use crate::{
    control::Change,
    model::{Id, Invalid, Within},
    protocol::{Answer, Claim, Grant, Report},
    server::{
        edge::Caller,
        error::{Error, Result},
        network::{ChangeRequest, LiveNetwork, Mailbox, Topic},
        streams::{self, Outbound},
    },
    wire::{
        pb::{
            self, lease_news, source_session_request::Request as In,
            source_session_response::Response as Out,
        },
        read_volume,
    },
};

/// Where the lease's grants are pushed from now on, if the request came on a two-way stream.
type Subscriber = Option<Arc<Mailbox<Grant>>>;

#[tonic::async_trait]
impl pb::source_service_server::SourceService for Api {
    type WatchGrantsStream = Outbound<pb::WatchGrantsResponse>;
    type SourceSessionStream = Outbound<pb::SourceSessionResponse>;

    async fn register_source(
        &self,
        request: Request<pb::RegisterSourceRequest>,
    ) -> Reply<pb::RegisterSourceResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(register(&caller, request, None).await?))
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
        Ok(Response::new(release(&caller, request).await?))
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

async fn register(
    caller: &Caller,
    request: pb::RegisterSourceRequest,
    subscriber: Subscriber,
) -> Result<pb::RegisterSourceResponse> {
    let network = caller.network(&request.network).await?;
    let mut registration = request.read()?;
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

fn report(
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

async fn release(
    caller: &Caller,
    request: pb::ReleaseSourceRequest,
) -> Result<pb::ReleaseSourceResponse> {
    let network = caller.network(&request.network).await?;
    let lease = Id::new(&request.lease_id).within("lease_id")?;
    let (principal, used_volume) = (caller.principal(), read_volume(request.used_volume)?);
    let released = network.call_and_save(move |live| {
        live.controller.check_principal(&lease, principal.as_ref())?;
        live.controller.count_last_use(&lease, used_volume, live.now());
        live.controller.release(&lease);
        Ok(())
    });
    released.await.map(|()| pb::ReleaseSourceResponse {})
}

/// A report on a two-way stream, with the tag that its reply must carry.
struct TaggedReport {
    tag: u64,
    request: pb::ReportRateRequest,
}

/// Answers reports that are all about one network, in one call of its task.
async fn report_all(
    caller: Arc<Caller>,
    reports: Vec<TaggedReport>,
    subscriber: Subscriber,
) -> Vec<pb::SourceSessionResponse> {
    let reads: Vec<_> = reports.iter().map(|report| report.request.read()).collect();
    let principal = caller.principal();
    let answer_all = move |live: &mut LiveNetwork| {
        Ok(reads
            .into_iter()
            .map(|read| report(live, &read?, principal.as_ref(), &subscriber))
            .collect())
    };
    let answers =
        async { caller.network(&reports[0].request.network).await?.call(answer_all).await };
    let answers: Vec<_> = answers.await.unwrap_or_else(|error| vec![Err(error); reports.len()]);
    let wrap =
        |answer: Answer| Out::Report(pb::ReportRateResponse { outcome: Some(answer.into()) });
    reports
        .iter()
        .zip(answers)
        .map(|(report, answer)| reply(report.tag, answer.map(wrap)))
        .collect()
}

fn reply(tag: u64, response: Result<Out>) -> pb::SourceSessionResponse {
    pb::SourceSessionResponse {
        tag,
        response: Some(response.unwrap_or_else(|error| Out::Refusal(error.into()))),
    }
}

struct SourceSession;

impl Session for SourceSession {
    type Request = pb::SourceSessionRequest;
    type News = Grant;
    type Response = pb::SourceSessionResponse;

    fn answer(
        caller: &Arc<Caller>,
        requests: Vec<Self::Request>,
        mailbox: &Arc<Mailbox<Grant>>,
    ) -> Vec<Pending<Self::Response>> {
        let mut pending = Vec::new();
        // Consecutive reports about one network form a run, which is answered in one call.
        let mut reports = Vec::<Vec<TaggedReport>>::new();
        for pb::SourceSessionRequest { tag, request } in requests {
            if let Some(In::Report(request)) = request {
                match reports.last_mut().filter(|run| run[0].request.network == request.network) {
                    Some(run) => run.push(TaggedReport { tag, request }),
                    None => reports.push(vec![TaggedReport { tag, request }]),
                }
                continue;
            }
            let (caller, subscriber) = (caller.clone(), Some(mailbox.clone()));
            let answer = async move {
                match request {
                    Some(In::Register(request)) => {
                        register(&caller, request, subscriber).await.map(Out::Register)
                    }
                    Some(In::Release(request)) => release(&caller, request).await.map(Out::Release),
                    _ => Err(Invalid::at("request", "is missing or unknown").into()),
                }
            };
            pending.push(answer.map(move |response| vec![reply(tag, response)]).boxed());
        }
        pending.extend(
            reports
                .into_iter()
                .map(|run| report_all(caller.clone(), run, Some(mailbox.clone())).boxed()),
        );
        pending
    }

    fn refuse(request: &Self::Request, error: Error) -> Self::Response {
        reply(request.tag, Err(error))
    }

    fn announce(Topic { network, id: lease }: Topic, news: Result<Grant>) -> Self::Response {
        let event = match news {
            Ok(grant) => lease_news::Event::Grant(grant.into()),
            Err(error) => lease_news::Event::Ended(error.into()),
        };
        let news = pb::LeaseNews {
            network: network.to_string(),
            lease_id: lease.to_string(),
            event: Some(event),
        };
        reply(0, Ok(Out::News(news)))
    }
}
