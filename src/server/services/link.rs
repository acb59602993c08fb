//! `LinkService`, for link agents and for anyone who watches a price.

use std::sync::Arc;

use futures_util::FutureExt;
use tonic::{Request, Response, Streaming};

use super::{
    api::{Api, Reply, open},
    session::{self, Pending, Session},
};
use crate::{
    control::Change,
    model::{Id, Invalid, Within},
    server::{
        edge::Caller,
        error::{Error, Result},
        network::{ChangeRequest, LiveNetwork, Mailbox, Topic},
        streams::{self, Outbound},
    },
    wire::{
        chosen_id,
        pb::{
            self, LinkPrice, link_news, link_session_request::Request as In,
            link_session_response::Response as Out,
        },
        write_duration,
    },
};

/// Where the link's prices are pushed from now on, if the request came on a two-way stream.
type Subscriber = Option<Arc<Mailbox<LinkPrice>>>;

#[tonic::async_trait]
impl pb::link_service_server::LinkService for Api {
    type WatchPriceStream = Outbound<pb::WatchPriceResponse>;
    type LinkSessionStream = Outbound<pb::LinkSessionResponse>;

    async fn register_link(
        &self,
        request: Request<pb::RegisterLinkRequest>,
    ) -> Reply<pb::RegisterLinkResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(register(&caller, request, None).await?))
    }

    async fn report_load(
        &self,
        request: Request<pb::ReportLoadRequest>,
    ) -> Reply<pb::ReportLoadResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(report(&caller, request, None).await?))
    }

    async fn release_link(
        &self,
        request: Request<pb::ReleaseLinkRequest>,
    ) -> Reply<pb::ReleaseLinkResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(release(&caller, request).await?))
    }

    async fn remove_link(
        &self,
        request: Request<pb::RemoveLinkRequest>,
    ) -> Reply<pb::RemoveLinkResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(remove(&caller, request).await?))
    }

    async fn watch_price(
        &self,
        request: Request<pb::WatchPriceRequest>,
    ) -> Reply<Self::WatchPriceStream> {
        let (caller, request) = open(request)?;
        let network = caller.network(&request.network).await?;
        let link = Id::new(&request.link_id).within("link_id")?;
        let mailbox = Mailbox::new();
        let subscriber = mailbox.clone();
        let first = network.call(move |live| live.watch_link(&link, &subscriber)).await?;
        let wrap = |price| pb::WatchPriceResponse { price: Some(price) };
        streams::follow(&caller, &network.ownership.stop, Some(first), mailbox, wrap)
    }

    async fn link_session(
        &self,
        requests: Request<Streaming<pb::LinkSessionRequest>>,
    ) -> Reply<Self::LinkSessionStream> {
        let (caller, requests) = open(requests)?;
        session::serve::<LinkSession>(caller, requests)
    }
}

async fn register(
    caller: &Caller,
    request: pb::RegisterLinkRequest,
    subscriber: Subscriber,
) -> Result<pb::RegisterLinkResponse> {
    let network = caller.network(&request.network).await?;
    let link =
        request.link.ok_or_else(|| Invalid::at("link", "is missing"))?.read().within("link")?;
    link.validate().within("link")?;
    caller.check_id(&link.id)?;
    let agent = chosen_id(&request.agent_id).within("agent_id")?;
    let (id, agent_id) = (link.id.clone(), agent.to_string());
    let change_request =
        ChangeRequest { change: Change::RegisterLink { link, agent }, author: caller.author() };
    let reply = network.change(change_request, move |live, _| {
        let stale_after = write_duration(live.controller.inspect().term());
        Ok(pb::RegisterLinkResponse {
            agent_id,
            stale_after,
            price: Some(price(live, &id, subscriber)?),
        })
    });
    reply.await
}

async fn report(
    caller: &Caller,
    request: pb::ReportLoadRequest,
    subscriber: Subscriber,
) -> Result<pb::ReportLoadResponse> {
    let network = caller.network(&request.network).await?;
    let report = request.read()?;
    caller.check_id(&report.link)?;
    let reply = network.call(move |live| {
        live.controller.report_load(&report, live.now())?;
        let stale_after = write_duration(live.controller.inspect().term());
        Ok(pb::ReportLoadResponse {
            stale_after,
            price: Some(price(live, &report.link, subscriber)?),
        })
    });
    reply.await
}

async fn release(
    caller: &Caller,
    request: pb::ReleaseLinkRequest,
) -> Result<pb::ReleaseLinkResponse> {
    let network = caller.network(&request.network).await?;
    let link = Id::new(&request.link_id).within("link_id")?;
    let agent = Id::new(&request.agent_id).within("agent_id")?;
    caller.check_id(&link)?;
    let change_request =
        ChangeRequest { change: Change::ReleaseLink { link, agent }, author: caller.author() };
    network.change(change_request, |_, _| Ok(pb::ReleaseLinkResponse {})).await
}

async fn remove(caller: &Caller, request: pb::RemoveLinkRequest) -> Result<pb::RemoveLinkResponse> {
    let network = caller.network(&request.network).await?;
    let link = Id::new(&request.link_id).within("link_id")?;
    caller.check_id(&link)?;
    let change_request =
        ChangeRequest { change: Change::RemoveLink(link), author: caller.author() };
    network.change(change_request, |_, _| Ok(pb::RemoveLinkResponse {})).await
}

fn price(live: &mut LiveNetwork, link: &Id, subscriber: Subscriber) -> Result<LinkPrice> {
    match subscriber {
        Some(mailbox) => live.watch_link(link, &mailbox),
        None => live.price(link),
    }
}

fn reply(tag: u64, response: Result<Out>) -> pb::LinkSessionResponse {
    pb::LinkSessionResponse {
        tag,
        response: Some(response.unwrap_or_else(|error| Out::Refusal(error.into()))),
    }
}

struct LinkSession;

impl Session for LinkSession {
    type Request = pb::LinkSessionRequest;
    type News = LinkPrice;
    type Response = pb::LinkSessionResponse;

    fn answer(
        caller: &Arc<Caller>,
        requests: Vec<Self::Request>,
        mailbox: &Arc<Mailbox<LinkPrice>>,
    ) -> Vec<Pending<Self::Response>> {
        let answer = |pb::LinkSessionRequest { tag, request }| {
            let (caller, subscriber) = (caller.clone(), Some(mailbox.clone()));
            let response = async move {
                match request {
                    Some(In::Register(request)) => {
                        register(&caller, request, subscriber).await.map(Out::Register)
                    }
                    Some(In::Report(request)) => {
                        report(&caller, request, subscriber).await.map(Out::Report)
                    }
                    Some(In::Release(request)) => release(&caller, request).await.map(Out::Release),
                    Some(In::Remove(request)) => remove(&caller, request).await.map(Out::Remove),
                    None => Err(Invalid::at("request", "is missing or unknown").into()),
                }
            };
            response.map(move |response| vec![reply(tag, response)]).boxed()
        };
        requests.into_iter().map(answer).collect()
    }

    fn refuse(request: &Self::Request, error: Error) -> Self::Response {
        reply(request.tag, Err(error))
    }

    fn announce(Topic { network, id: link }: Topic, news: Result<LinkPrice>) -> Self::Response {
        let event = news
            .map_or_else(|error| link_news::Event::Ended(error.into()), link_news::Event::Price);
        let news = pb::LinkNews {
            network: network.to_string(),
            link_id: link.to_string(),
            event: Some(event),
        };
        reply(0, Ok(Out::News(news)))
    }
}
