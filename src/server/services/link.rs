use std::sync::Arc;

use tonic::{Request, Response, Streaming};

use super::{Api, Reply};
use crate::{
    control::Change,
    model::{Id, Invalid, Within},
    server::{
        error::Result,
        live::Live,
        mailbox::{Mailbox, Topic},
        streams::{self, Outbound},
    },
    wire::{
        chosen_id,
        pb::{self, LinkPrice, link_news, link_session_request, link_session_response},
        write_duration,
    },
};

/// Where the link's prices are pushed from now on, if the request came on a two-way stream.
type Listener = Option<Arc<Mailbox<LinkPrice>>>;

#[tonic::async_trait]
impl pb::link_service_server::LinkService for Api {
    type WatchPriceStream = Outbound<pb::WatchPriceResponse>;
    type LinkSessionStream = Outbound<pb::LinkSessionResponse>;

    async fn register_link(
        &self,
        request: Request<pb::RegisterLinkRequest>,
    ) -> Reply<pb::RegisterLinkResponse> {
        Ok(Response::new(self.enlist(request.into_inner(), None).await?))
    }

    async fn report_load(
        &self,
        request: Request<pb::ReportLoadRequest>,
    ) -> Reply<pb::ReportLoadResponse> {
        Ok(Response::new(self.measure(request.into_inner(), None).await?))
    }

    async fn remove_link(
        &self,
        request: Request<pb::RemoveLinkRequest>,
    ) -> Reply<pb::RemoveLinkResponse> {
        Ok(Response::new(self.remove(request.into_inner()).await?))
    }

    async fn watch_price(
        &self,
        request: Request<pb::WatchPriceRequest>,
    ) -> Reply<Self::WatchPriceStream> {
        let request = request.into_inner();
        let (network, link) =
            (self.networks.get(&request.network)?, Id::new(&request.link_id).within("link_id")?);
        let mailbox = Mailbox::new();
        let listener = mailbox.clone();
        let first = network.call(move |live| live.watch_link(&link, &listener)).await?;
        let wrap = |price| pb::WatchPriceResponse { price: Some(price) };
        Ok(streams::follow(&network.stop, Some(first), mailbox, wrap))
    }

    async fn link_session(
        &self,
        requests: Request<Streaming<pb::LinkSessionRequest>>,
    ) -> Reply<Self::LinkSessionStream> {
        let api = self.clone();
        let answer = move |request, mailbox| answer(api.clone(), request, mailbox);
        Ok(streams::session(self.networks.stopping(), requests.into_inner(), answer, announce))
    }
}

impl Api {
    async fn enlist(
        &self,
        request: pb::RegisterLinkRequest,
        listener: Listener,
    ) -> Result<pb::RegisterLinkResponse> {
        let network = self.networks.get(&request.network)?;
        let link =
            request.link.ok_or_else(|| Invalid::at("link", "is missing"))?.read().within("link")?;
        link.validate().within("link")?;
        let agent = chosen_id(&request.agent_id).within("agent_id")?;
        let (id, agent_id) = (link.id.clone(), agent.to_string());
        let reply = network.change(Change::RegisterLink { link, agent }, move |live, _| {
            let stale_after = write_duration(live.operator.term());
            Ok(pb::RegisterLinkResponse {
                agent_id,
                stale_after,
                price: Some(price(live, &id, listener)?),
            })
        });
        reply.await
    }

    async fn measure(
        &self,
        request: pb::ReportLoadRequest,
        listener: Listener,
    ) -> Result<pb::ReportLoadResponse> {
        let (network, report) = (self.networks.get(&request.network)?, request.read()?);
        let reply = network.call(move |live| {
            live.operator.report_load(&report, live.now())?;
            let stale_after = write_duration(live.operator.term());
            Ok(pb::ReportLoadResponse {
                stale_after,
                price: Some(price(live, &report.link, listener)?),
            })
        });
        reply.await
    }

    async fn remove(&self, request: pb::RemoveLinkRequest) -> Result<pb::RemoveLinkResponse> {
        let (network, link) =
            (self.networks.get(&request.network)?, Id::new(&request.link_id).within("link_id")?);
        network.change(Change::RemoveLink(link), |_, _| Ok(pb::RemoveLinkResponse {})).await
    }
}

fn price(live: &mut Live, link: &Id, listener: Listener) -> Result<LinkPrice> {
    match listener {
        Some(mailbox) => live.watch_link(link, &mailbox),
        None => live.price(link),
    }
}

async fn answer(
    api: Api,
    request: pb::LinkSessionRequest,
    mailbox: Arc<Mailbox<LinkPrice>>,
) -> pb::LinkSessionResponse {
    use link_session_request::Request as In;
    use link_session_response::Response as Out;
    let response = match request.request {
        Some(In::Register(request)) => api.enlist(request, Some(mailbox)).await.map(Out::Register),
        Some(In::Report(request)) => api.measure(request, Some(mailbox)).await.map(Out::Report),
        Some(In::Remove(request)) => api.remove(request).await.map(Out::Remove),
        None => Err(Invalid::at("request", "is missing or unknown").into()),
    };
    let response = Some(response.unwrap_or_else(|error| Out::Refusal(error.into())));
    pb::LinkSessionResponse { tag: request.tag, response }
}

fn announce((network, link): Topic, news: Result<LinkPrice>) -> pb::LinkSessionResponse {
    let event =
        news.map_or_else(|error| link_news::Event::Ended(error.into()), link_news::Event::Price);
    let news = pb::LinkNews {
        network: network.to_string(),
        link_id: link.to_string(),
        event: Some(event),
    };
    pb::LinkSessionResponse { tag: 0, response: Some(link_session_response::Response::News(news)) }
}
