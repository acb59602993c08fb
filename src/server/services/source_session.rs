//! The two-way stream of `SourceService`.
//!
//! Reports, and releases, that arrive together and are about one network form a *run*. A run is answered in one call of
//! the network's task, which keeps both the time and the memory of each request small.

use std::sync::Arc;

use futures_util::FutureExt;

use super::{
    lease::{Subscriber, register, release, report},
    session::{Pending, Session},
};
use crate::{
    model::Invalid,
    protocol::{Answer, Grant},
    server::{
        edge::Caller,
        error::{Error, Result},
        network::{LiveNetwork, Mailbox, Topic},
    },
    wire::pb::{
        self, lease_news, source_session_request::Request as In,
        source_session_response::Response as Out,
    },
};

/// Each request comes with the tag that its reply must carry. A run is never empty.
type Run<T> = Vec<(u64, T)>;
type Replies = Vec<pb::SourceSessionResponse>;

/// What must reach the network in the order in which it was sent.
enum Ordered {
    Register(u64, Box<pb::RegisterSourceRequest>),
    Releases(Run<pb::ReleaseSourceRequest>),
    Unknown(u64),
}

pub(super) struct SourceSession;

impl Session for SourceSession {
    type Request = pb::SourceSessionRequest;
    type News = Grant;
    type Response = pb::SourceSessionResponse;

    fn answer(
        caller: &Arc<Caller>,
        requests: Vec<Self::Request>,
        mailbox: &Arc<Mailbox<Grant>>,
    ) -> Vec<Pending<Self::Response>> {
        let (mut ordered, mut reports) = (Vec::new(), Vec::<Run<pb::ReportRateRequest>>::new());
        for pb::SourceSessionRequest { tag, request } in requests {
            match request {
                Some(In::Report(request)) => match reports.last_mut() {
                    Some(run) if run[0].1.network == request.network => run.push((tag, request)),
                    _ => reports.push(vec![(tag, request)]),
                },
                Some(In::Release(request)) => match ordered.last_mut() {
                    Some(Ordered::Releases(run)) if run[0].1.network == request.network => {
                        run.push((tag, request));
                    }
                    _ => ordered.push(Ordered::Releases(vec![(tag, request)])),
                },
                Some(In::Register(request)) => ordered.push(Ordered::Register(tag, request.into())),
                None => ordered.push(Ordered::Unknown(tag)),
            }
        }
        let subscriber = || Some(mailbox.clone());
        let ordered = ordered.into_iter().map(|next| match next {
            Ordered::Register(tag, request) => {
                register_one(caller.clone(), tag, request, subscriber()).boxed()
            }
            Ordered::Releases(run) => release_all(caller.clone(), run).boxed(),
            Ordered::Unknown(tag) => {
                let refusal = Invalid::at("request", "is missing or unknown");
                std::future::ready(vec![reply(tag, Err(refusal.into()))]).boxed()
            }
        });
        let reports =
            reports.into_iter().map(|run| report_all(caller.clone(), run, subscriber()).boxed());
        ordered.chain(reports).collect()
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

async fn register_one(
    caller: Arc<Caller>,
    tag: u64,
    request: Box<pb::RegisterSourceRequest>,
    subscriber: Subscriber,
) -> Replies {
    vec![reply(tag, register(&caller, request, subscriber).await.map(Out::Register))]
}

async fn report_all(
    caller: Arc<Caller>,
    run: Run<pb::ReportRateRequest>,
    subscriber: Subscriber,
) -> Replies {
    let reads: Vec<_> = run.iter().map(|(_, request)| request.read()).collect();
    let principal = caller.principal();
    let answer_all = move |live: &mut LiveNetwork| {
        let answer = |read: std::result::Result<_, Invalid>| {
            report(live, &read?, principal.as_ref(), &subscriber)
        };
        Ok(reads.into_iter().map(answer).collect())
    };
    let answers = async { caller.network(&run[0].1.network).await?.call(answer_all).await };
    let wrap =
        |answer: Answer| Out::Report(pb::ReportRateResponse { outcome: Some(answer.into()) });
    replies(&run, answers.await, wrap)
}

async fn release_all(caller: Arc<Caller>, run: Run<pb::ReleaseSourceRequest>) -> Replies {
    let calls: Vec<_> = run.iter().map(|(_, request)| release(&caller, request)).collect();
    let call_all = |live: &mut LiveNetwork| Ok(calls.into_iter().map(|call| call?(live)).collect());
    let answers = async { caller.network(&run[0].1.network).await?.call_and_save(call_all).await };
    replies(&run, answers.await, |()| Out::Release(pb::ReleaseSourceResponse {}))
}

/// If the call has failed as a whole, each request gets its error.
fn replies<R, T: Clone>(
    run: &Run<R>,
    answers: Result<Vec<Result<T>>>,
    wrap: fn(T) -> Out,
) -> Replies {
    let answers = answers.unwrap_or_else(|error| vec![Err(error); run.len()]);
    run.iter().zip(answers).map(|((tag, _), answer)| reply(*tag, answer.map(wrap))).collect()
}

fn reply(tag: u64, response: Result<Out>) -> pb::SourceSessionResponse {
    let response = response.unwrap_or_else(|error| Out::Refusal(error.into()));
    pb::SourceSessionResponse { tag, response: Some(response) }
}
