use prost::Message;
use tonic::{Request, Response, Streaming};

use super::{Api, Reply};
use crate::{
    algorithm::Algorithm,
    control::{Change, Quote},
    model::{Invalid, Source, Within},
    server::{
        error::Result,
        streams::{self, Outbound},
        writer::off_the_workers,
    },
    wire::{configuration_parts, network_name, pb, take_batch},
};

const DEFAULT_PAGE: usize = 1000;
const MAX_UPLOAD_BYTES: usize = 1 << 30;

#[tonic::async_trait]
impl pb::operator_service_server::OperatorService for Api {
    type ExportNetworkStream = Outbound<pb::ExportNetworkResponse>;

    async fn apply_network(
        &self,
        request: Request<pb::ApplyNetworkRequest>,
    ) -> Reply<pb::ApplyNetworkResponse> {
        let pb::ApplyNetworkRequest { network, configuration, dry_run } = request.into_inner();
        let difference = Some(self.apply(&network, configuration, dry_run).await?);
        Ok(Response::new(pb::ApplyNetworkResponse { difference }))
    }

    async fn upload_network(
        &self,
        request: Request<Streaming<pb::UploadNetworkRequest>>,
    ) -> Reply<pb::UploadNetworkResponse> {
        let mut parts = request.into_inner();
        let cut_short = || Invalid::at("last", "the upload ended before its last part");
        let mut whole = parts.message().await?.ok_or_else(cut_short)?;
        let mut bytes = whole.encoded_len();
        while !whole.last {
            let part = parts.message().await?.ok_or_else(cut_short)?;
            bytes += part.encoded_len();
            if bytes > MAX_UPLOAD_BYTES {
                return Err(Invalid::at("configuration", "is larger than 1 GiB").into());
            }
            whole
                .configuration
                .get_or_insert_default()
                .append(part.configuration.unwrap_or_default());
            whole.last = part.last;
        }
        let difference =
            Some(self.apply(&whole.network, whole.configuration, whole.dry_run).await?);
        Ok(Response::new(pb::UploadNetworkResponse { difference }))
    }

    async fn export_network(
        &self,
        request: Request<pb::ExportNetworkRequest>,
    ) -> Reply<Self::ExportNetworkStream> {
        let network = self.networks.get(&request.get_ref().network)?;
        let (status, (links, sources)) = network
            .call(|live| Ok((live.operator.status(), live.operator.configuration())))
            .await?;
        Ok(streams::spawn(&network.stop, 1, |sink| async move {
            for (part, _) in configuration_parts(status.unit, status.method, links, sources) {
                sink.send(pb::ExportNetworkResponse { configuration: Some(part) }).await?;
            }
            Ok(())
        }))
    }

    async fn get_network(
        &self,
        request: Request<pb::GetNetworkRequest>,
    ) -> Reply<pb::GetNetworkResponse> {
        let status =
            self.networks.get(&request.get_ref().network)?.read(|live| live.status()).await?;
        Ok(Response::new(pb::GetNetworkResponse { status: Some(status) }))
    }

    async fn list_networks(
        &self,
        request: Request<pb::ListNetworksRequest>,
    ) -> Reply<pb::ListNetworksResponse> {
        let pb::ListNetworksRequest { page_size, page_token } = request.into_inner();
        let mut statuses = Vec::new();
        for network in self.networks.after(&page_token, page_limit(page_size) + 1) {
            statuses.push(network.call(|live| Ok(live.status())).await?);
        }
        let (networks, next_page_token) =
            page(statuses.into_iter(), page_size, |last| Some(&last.name));
        Ok(Response::new(pb::ListNetworksResponse { networks, next_page_token }))
    }

    async fn delete_network(
        &self,
        request: Request<pb::DeleteNetworkRequest>,
    ) -> Reply<pb::DeleteNetworkResponse> {
        self.networks.delete(network_name(&request.get_ref().network)?).await?;
        Ok(Response::new(pb::DeleteNetworkResponse {}))
    }

    async fn list_links(
        &self,
        request: Request<pb::ListLinksRequest>,
    ) -> Reply<pb::ListLinksResponse> {
        let pb::ListLinksRequest { network, page_size, page_token } = request.into_inner();
        let network = self.networks.get(&network)?;
        let reply = network.call(move |live| {
            let all = live.operator.links_after(&page_token).map(pb::LinkState::from);
            let (links, next_page_token) =
                page(all, page_size, |last| Some(&last.link.as_ref()?.id));
            let (revision, unit) = (live.operator.revision(), live.operator.unit().to_string());
            Ok(pb::ListLinksResponse { links, next_page_token, revision, unit })
        });
        Ok(Response::new(reply.await?))
    }

    async fn list_sources(
        &self,
        request: Request<pb::ListSourcesRequest>,
    ) -> Reply<pb::ListSourcesResponse> {
        let pb::ListSourcesRequest { network, page_size, page_token } = request.into_inner();
        let network = self.networks.get(&network)?;
        let reply = network.call(move |live| {
            let all = live.operator.sources_after(&page_token).map(pb::SourceState::from);
            let (sources, next_page_token) =
                page(all, page_size, |last| Some(&last.source.as_ref()?.id));
            let (revision, unit) = (live.operator.revision(), live.operator.unit().to_string());
            Ok(pb::ListSourcesResponse { sources, next_page_token, revision, unit })
        });
        Ok(Response::new(reply.await?))
    }

    async fn quote_path(
        &self,
        request: Request<pb::QuotePathRequest>,
    ) -> Reply<pb::QuotePathResponse> {
        let network = self.networks.get(&request.get_ref().network)?;
        let path = Source::parse_path(&request.get_ref().links).within("links")?;
        Source::validate_path(&path).within("links")?;
        let reply = network.call(move |live| {
            let (Quote { price, spare, reservable }, revision) =
                (live.operator.quote(&path)?, live.operator.revision());
            Ok(pb::QuotePathResponse {
                revision,
                price,
                spare_rate: spare,
                reservable_rate: reservable,
            })
        });
        Ok(Response::new(reply.await?))
    }

    async fn set_method(
        &self,
        request: Request<pb::SetMethodRequest>,
    ) -> Reply<pb::SetMethodResponse> {
        let pb::SetMethodRequest { network, method } = request.into_inner();
        let method = method.ok_or_else(|| Invalid::at("method", "is missing"))?;
        let change = Change::SetMethod(Algorithm::live(&method.into()).within("method")?);
        self.networks.get(&network)?.change(change, |_, _| Ok(())).await?;
        Ok(Response::new(pb::SetMethodResponse {}))
    }
}

impl Api {
    async fn apply(
        &self,
        name: &str,
        configuration: Option<pb::Configuration>,
        dry_run: bool,
    ) -> Result<pb::Difference> {
        let name = network_name(name)?;
        let configuration =
            configuration.ok_or_else(|| Invalid::at("configuration", "is missing"))?;
        let network = off_the_workers(true, || configuration.read()).within("configuration")?;
        Algorithm::live(&network.method).within("method").within("configuration")?;
        self.networks.apply(name, network, dry_run).await
    }
}

fn page_limit(page_size: u32) -> usize {
    if page_size == 0 { DEFAULT_PAGE } else { page_size as usize }
}

/// One page, and the token for the next: the id of its last item, if more follow.
fn page<T: Message>(
    items: impl Iterator<Item = T>,
    size: u32,
    id: fn(&T) -> Option<&String>,
) -> (Vec<T>, String) {
    let mut items = items.peekable();
    let page = take_batch(&mut items, page_limit(size));
    let token = items.peek().and(page.last()).and_then(id).cloned().unwrap_or_default();
    (page, token)
}
