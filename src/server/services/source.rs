use std::sync::Arc;

use futures_util::FutureExt;
use tonic::{Request, Response, Streaming};

use super::{Api, Reply, open};
use crate::{
    control::Change,
    model::{Id, Invalid, Within},
    protocol::{Answer, Claim, Grant, Report},
    server::{
        access::Caller,
        error::{Error, Result},
        live::Live,
        mailbox::{Mailbox, Topic},
        streams::{self, Dialogue, Outbound, Pending},
        writer::Proposal,
    },
    wire::pb::{
        self, lease_news, source_session_request::Request as In,
        source_session_response::Response as Out,
    },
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
        let (caller, request) = open(request)?;
        Ok(Response::new(register(&caller, request, None).await?))
    }

    async fn report_rate(
        &self,
        request: Request<pb::ReportRateRequest>,
    ) -> Reply<pb::ReportRateResponse> {
        let (caller, request) = open(request)?;
        let (network, read, principal) =
            (caller.network(&request.network).await?, request.read()?, caller.principal());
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

    async fn watch_grants(
        &self,
        request: Request<pb::WatchGrantsRequest>,
    ) -> Reply<Self::WatchGrantsStream> {
        let (caller, request) = open(request)?;
        let (network, lease) = (
            caller.network(&request.network).await?,
            Id::new(&request.lease_id).within("lease_id")?,
        );
        let (mailbox, principal) = (Mailbox::new(), caller.principal());
        let listener = mailbox.clone();
        let first = network.call(move |live| {
            live.operator.check_principal(&lease, principal.as_ref())?;
            live.watch_lease(&lease, &listener)
        });
        let wrap = |grant: Grant| pb::WatchGrantsResponse { grant: Some(grant.into()) };
        streams::follow(&caller, &network.tenure.stop, first.await?, mailbox, wrap)
    }

    async fn source_session(
        &self,
        requests: Request<Streaming<pb::SourceSessionRequest>>,
    ) -> Reply<Self::SourceSessionStream> {
        let (caller, requests) = open(requests)?;
        streams::session::<Session>(caller, requests)
    }
}

async fn register(
    caller: &Caller,
    request: pb::RegisterSourceRequest,
    listener: Listener,
) -> Result<pb::RegisterSourceResponse> {
    let (network, mut registration) = (caller.network(&request.network).await?, request.read()?);
    caller.check_id(registration.claim.source_id())?;
    if let Claim::Own(source) = &mut registration.claim {
        caller.restrain(source)?;
    }
    let (lease, sequence) = (registration.lease.clone(), registration.sequence);
    let proposal = Proposal {
        change: Change::Register(registration, caller.principal()),
        author: String::new(),
    };
    let reply = network.change(proposal, move |live, _| {
        let answer = live.operator.registered(&lease, sequence, live.now())?;
        listener.map(|mailbox| live.attach_lease(&lease, &mailbox)).transpose()?;
        Ok(pb::RegisterSourceResponse {
            lease_id: lease.to_string(),
            unit: live.operator.unit().to_string(),
            outcome: Some(answer.into()),
        })
    });
    reply.await
}

fn report(
    live: &mut Live,
    report: &Report,
    principal: Option<&Id>,
    listener: &Listener,
) -> Result<Answer> {
    live.operator.check_principal(&report.lease, principal)?;
    let answer = live.operator.report(report, live.now())?;
    listener.as_ref().map(|mailbox| live.attach_lease(&report.lease, mailbox)).transpose()?;
    Ok(answer)
}

async fn release(
    caller: &Caller,
    request: pb::ReleaseSourceRequest,
) -> Result<pb::ReleaseSourceResponse> {
    let (network, lease) =
        (caller.network(&request.network).await?, Id::new(&request.lease_id).within("lease_id")?);
    let principal = caller.principal();
    let released = network.call_and_save(move |live| {
        live.operator.check_principal(&lease, principal.as_ref())?;
        live.operator.release(&lease);
        Ok(())
    });
    released.await.map(|()| pb::ReleaseSourceResponse {})
}

/// Reports on one network, with their tags, in one call of its task.
async fn report_all(
    caller: Arc<Caller>,
    requests: Vec<(u64, pb::ReportRateRequest)>,
    listener: Listener,
) -> Vec<pb::SourceSessionResponse> {
    let (reads, principal): (Vec<_>, _) =
        (requests.iter().map(|(_, request)| request.read()).collect(), caller.principal());
    let answer_all = move |live: &mut Live| {
        Ok(reads
            .into_iter()
            .map(|read| report(live, &read?, principal.as_ref(), &listener))
            .collect())
    };
    let answers = async { caller.network(&requests[0].1.network).await?.call(answer_all).await };
    let answers: Vec<_> = answers.await.unwrap_or_else(|error| vec![Err(error); requests.len()]);
    let wrap =
        |answer: Answer| Out::Report(pb::ReportRateResponse { outcome: Some(answer.into()) });
    requests.iter().zip(answers).map(|((tag, _), answer)| reply(*tag, answer.map(wrap))).collect()
}

fn reply(tag: u64, response: Result<Out>) -> pb::SourceSessionResponse {
    pb::SourceSessionResponse {
        tag,
        response: Some(response.unwrap_or_else(|error| Out::Refusal(error.into()))),
    }
}

struct Session;

impl Dialogue for Session {
    type Request = pb::SourceSessionRequest;
    type News = Grant;
    type Response = pb::SourceSessionResponse;

    fn answer(
        caller: &Arc<Caller>,
        requests: Vec<Self::Request>,
        mailbox: &Arc<Mailbox<Grant>>,
    ) -> Vec<Pending<Self::Response>> {
        let (mut pending, mut reports) =
            (Vec::new(), Vec::<Vec<(u64, pb::ReportRateRequest)>>::new());
        for pb::SourceSessionRequest { tag, request } in requests {
            if let Some(In::Report(request)) = request {
                match reports.last_mut().filter(|run| run[0].1.network == request.network) {
                    Some(run) => run.push((tag, request)),
                    None => reports.push(vec![(tag, request)]),
                }
                continue;
            }
            let (caller, listener) = (caller.clone(), Some(mailbox.clone()));
            let answer = async move {
                match request {
                    Some(In::Register(request)) => {
                        register(&caller, request, listener).await.map(Out::Register)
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

    fn announce((network, lease): Topic, news: Result<Grant>) -> Self::Response {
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
