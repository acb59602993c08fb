//! `OperatorService`: what the person who runs a network reads and changes.

use std::time::SystemTime;

use tonic::{Request, Response, Streaming};

use super::{
    api::{Api, Reply, open},
    configure, overrides,
    paging::{page, page_limit},
    usage,
};
use crate::{
    algorithm::Algorithm,
    control::{Change, Configuration, GroupReport, LinkSample, Quote, SourceFilter},
    model::{Group, Id, Invalid, Source, Uses, Within},
    server::{
        blocking::off_the_workers,
        error::Error,
        network::ChangeRequest,
        streams::{self, Outbound},
    },
    store::TimedSample,
    wire::{configuration_parts, pb},
};

/// The most servers of a fleet that a client is told of.
const MAX_SERVERS: usize = 16;

#[tonic::async_trait]
impl pb::operator_service_server::OperatorService for Api {
    type ExportNetworkStream = Outbound<pb::ExportNetworkResponse>;

    async fn apply_network(
        &self,
        request: Request<pb::ApplyNetworkRequest>,
    ) -> Reply<pb::ApplyNetworkResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(configure::apply(&caller, request, Default::default()).await?))
    }

    async fn upload_network(
        &self,
        request: Request<Streaming<pb::UploadNetworkRequest>>,
    ) -> Reply<pb::UploadNetworkResponse> {
        let (caller, parts) = open(request)?;
        let (request, sources) = configure::gather(&caller, parts).await?;
        let pb::ApplyNetworkResponse { difference, forecast } =
            configure::apply(&caller, request, sources).await?;
        Ok(Response::new(pb::UploadNetworkResponse { difference, forecast }))
    }

    async fn export_network(
        &self,
        request: Request<pb::ExportNetworkRequest>,
    ) -> Reply<Self::ExportNetworkStream> {
        let (caller, request) = open(request)?;
        let network = caller.network(&request.network).await?;
        let permit = caller.quotas.exports.acquire()?;
        let Configuration { settings, links, groups, sources } =
            configure::configuration(&caller, &network, request.version).await?;
        let (unit, method) = (settings.unit.clone(), settings.algorithm.choice().clone());
        streams::spawn(&caller, &network.ownership.stop, |sink| async move {
            let _permit = permit;
            for (part, _) in
                configuration_parts(unit, method, settings.nodes.to_vec(), links, groups, sources)
            {
                sink.send(pb::ExportNetworkResponse { configuration: Some(part) }).await?;
            }
            Ok(())
        })
    }

    async fn list_changes(
        &self,
        request: Request<pb::ListChangesRequest>,
    ) -> Reply<pb::ListChangesResponse> {
        let (caller, request) = open(request)?;
        let network = caller.network(&request.network).await?;
        let latest = network.call(|live| Ok(live.version())).await?;
        let changes = caller.networks.store().changes(network.name(), latest).await;
        let changes = changes.map_err(Error::unreadable)?.into_iter().map(|change| {
            pb::list_changes_response::Change {
                version: change.version,
                time: Some(change.made.into()),
                author: change.author,
                summary: change.summary,
            }
        });
        Ok(Response::new(pb::ListChangesResponse { changes: changes.collect() }))
    }

    async fn locate_network(
        &self,
        request: Request<pb::LocateNetworkRequest>,
    ) -> Reply<pb::LocateNetworkResponse> {
        let (caller, request) = open(request)?;
        let owner = match caller.network(&request.network).await {
            Err(Error::NotOwner { owner: Some(owner) }) => owner,
            found => found.map(|_| String::new())?,
        };
        Ok(Response::new(pb::LocateNetworkResponse {
            owner,
            servers: caller.networks.servers().into_iter().take(MAX_SERVERS).collect(),
        }))
    }

    async fn get_network(
        &self,
        request: Request<pb::GetNetworkRequest>,
    ) -> Reply<pb::GetNetworkResponse> {
        let (caller, request) = open(request)?;
        let status = caller.network(&request.network).await?.read(|live| live.status()).await?;
        Ok(Response::new(pb::GetNetworkResponse { status: Some(status) }))
    }

    async fn list_networks(
        &self,
        request: Request<pb::ListNetworksRequest>,
    ) -> Reply<pb::ListNetworksResponse> {
        let (caller, pb::ListNetworksRequest { page_size, page_token }) = open(request)?;
        let names = caller.visible_networks().filter(|name| **name > *page_token);
        let mut statuses = Vec::new();
        for name in names.take(page_limit(page_size) + 1) {
            let here =
                async { caller.networks.running(&name)?.call(|live| Ok(live.status())).await.ok() };
            statuses.push(here.await.unwrap_or_else(|| pb::NetworkStatus {
                name: name.to_string(),
                ..Default::default()
            }));
        }
        let (networks, next_page_token) =
            page(statuses.into_iter(), page_size, |last| Some(&last.name));
        Ok(Response::new(pb::ListNetworksResponse { networks, next_page_token }))
    }

    async fn delete_network(
        &self,
        request: Request<pb::DeleteNetworkRequest>,
    ) -> Reply<pb::DeleteNetworkResponse> {
        let (caller, request) = open(request)?;
        caller.networks.delete(caller.scope(&request.network)?).await?;
        Ok(Response::new(pb::DeleteNetworkResponse {}))
    }

    async fn list_links(
        &self,
        request: Request<pb::ListLinksRequest>,
    ) -> Reply<pb::ListLinksResponse> {
        let (caller, pb::ListLinksRequest { network, page_size, page_token }) = open(request)?;
        let network = caller.network(&network).await?;
        let reply = network.call(move |live| {
            let all = live.controller.inspect().links_after(&page_token).map(pb::LinkState::from);
            let (links, next_page_token) =
                page(all, page_size, |last| Some(&last.link.as_ref()?.id));
            let (revision, unit) =
                (live.controller.revision(), live.controller.inspect().unit().to_string());
            Ok(pb::ListLinksResponse { links, next_page_token, revision, unit })
        });
        Ok(Response::new(reply.await?))
    }

    async fn list_sources(
        &self,
        request: Request<pb::ListSourcesRequest>,
    ) -> Reply<pb::ListSourcesResponse> {
        let (caller, request) = open(request)?;
        let pb::ListSourcesRequest {
            network,
            page_size,
            page_token,
            id_contains,
            link_id,
            group_id,
            held_back,
            blocked,
        } = request;
        let network = caller.network(&network).await?;
        let link =
            (!link_id.is_empty()).then(|| Id::new(&link_id)).transpose().within("link_id")?;
        let group = (!group_id.is_empty()).then(|| Group::parse_id(&group_id));
        let group = group.transpose().within("group_id")?;
        let reply = network.call(move |live| {
            let filter = SourceFilter { text: id_contains, link, group, held_back, blocked };
            let all = live
                .controller
                .inspect()
                .sources_after(&page_token, &filter)?
                .map(pb::SourceState::from);
            let (sources, next_page_token) =
                page(all, page_size, |last| Some(&last.source.as_ref()?.id));
            let (revision, unit) =
                (live.controller.revision(), live.controller.inspect().unit().to_string());
            Ok(pb::ListSourcesResponse { sources, next_page_token, revision, unit })
        });
        Ok(Response::new(reply.await?))
    }

    async fn list_groups(
        &self,
        request: Request<pb::ListGroupsRequest>,
    ) -> Reply<pb::ListGroupsResponse> {
        let (caller, pb::ListGroupsRequest { network, page_size, page_token, link_id }) =
            open(request)?;
        let network = caller.network(&network).await?;
        let link =
            (!link_id.is_empty()).then(|| Id::new(&link_id)).transpose().within("link_id")?;
        let has_link = link.is_some();
        let begun = network.read(move |live| {
            let (network, revision) = (live.controller.inspect(), live.controller.revision());
            let (survey, unit) =
                (network.survey_groups(link.as_ref())?, network.unit().to_string());
            let link = link.map(|id| network.link(&id)).transpose()?;
            let link_unit = link.map(|view| view.link.unit_in(&unit).into()).unwrap_or_default();
            Ok::<_, Error>((
                survey,
                pb::ListGroupsResponse { revision, unit, link_unit, ..Default::default() },
            ))
        });
        let (survey, reply) = begun.await??;
        let GroupReport { groups, link_load } = off_the_workers(true, || survey.finish());
        let later = groups.into_iter().filter(|view| *view.group.id > *page_token);
        let later = later.map(|view| pb::GroupState::of(view, has_link));
        let (groups, next_page_token) =
            page(later, page_size, |last| Some(&last.group.as_ref()?.id));
        let link_load = has_link.then_some(link_load);
        Ok(Response::new(pb::ListGroupsResponse { groups, next_page_token, link_load, ..reply }))
    }

    async fn quote_path(
        &self,
        request: Request<pb::QuotePathRequest>,
    ) -> Reply<pb::QuotePathResponse> {
        let (caller, request) = open(request)?;
        let network = caller.network(&request.network).await?;
        let path = Source::parse_path(&request.links).within("links")?;
        Source::validate_path(&path).within("links")?;
        let uses = Uses::parse(&request.uses).within("uses")?;
        uses.validate().and(uses.validate_against(std::slice::from_ref(&path))).within("uses")?;
        let reply = network.call(move |live| {
            let (Quote { price, spare, reservable }, revision) =
                (live.controller.inspect().quote(&path, &uses)?, live.controller.revision());
            Ok(pb::QuotePathResponse {
                revision,
                price,
                spare_rate: spare,
                reservable_rate: reservable,
            })
        });
        Ok(Response::new(reply.await?))
    }

    async fn explain_source(
        &self,
        request: Request<pb::ExplainSourceRequest>,
    ) -> Reply<pb::ExplainSourceResponse> {
        let (caller, request) = open(request)?;
        let network = caller.network(&request.network).await?;
        let id = Id::new(&request.source_id).within("source_id")?;
        let inquire = async {
            let (inquiry, unit) = network
                .read(move |live| {
                    (live.controller.inquire(&id), live.controller.inspect().unit().to_string())
                })
                .await?;
            let inquiry = inquiry?;
            Ok(move || pb::ExplainSourceResponse {
                explanation: Some(inquiry.finish().into()),
                unit,
            })
        };
        Ok(Response::new(caller.quotas.run_trial(inquire).await?))
    }

    async fn get_link_history(
        &self,
        request: Request<pb::GetLinkHistoryRequest>,
    ) -> Reply<pb::GetLinkHistoryResponse> {
        let (caller, request) = open(request)?;
        let network = caller.network(&request.network).await?;
        let link = Id::new(&request.link_id).within("link_id")?;
        let samples = caller.networks.store().samples(network.name(), &link).await;
        let mut samples = samples.map_err(Error::unreadable)?;
        let (present, unit) = network
            .read(move |live| {
                let network = live.controller.inspect();
                let own_unit = network.link(&link).ok().and_then(|view| view.link.unit);
                (network.sample(&link), own_unit.as_ref().unwrap_or(network.unit()).to_string())
            })
            .await?;
        match present {
            Ok(sample) => {
                let is_recent =
                    |time: &SystemTime| time.elapsed().unwrap_or_default().as_secs() == 0;
                samples.pop_if(|last| last.sample == sample && is_recent(&last.taken));
                samples.push(TimedSample { taken: SystemTime::now(), sample });
            }
            Err(unknown) if samples.is_empty() => return Err(Error::from(unknown).into()),
            Err(_) => {}
        }
        let sample = |TimedSample { taken, sample: LinkSample { price, load, capacity } }| {
            pb::get_link_history_response::Sample {
                time: Some(taken.into()),
                price,
                load,
                capacity,
            }
        };
        Ok(Response::new(pb::GetLinkHistoryResponse {
            samples: samples.into_iter().map(sample).collect(),
            unit,
        }))
    }

    async fn set_method(
        &self,
        request: Request<pb::SetMethodRequest>,
    ) -> Reply<pb::SetMethodResponse> {
        let (caller, pb::SetMethodRequest { network, method }) = open(request)?;
        let network = caller.network(&network).await?;
        let method = method.ok_or_else(|| Invalid::at("method", "is missing"))?;
        let change = Change::SetMethod(Algorithm::live(&method.into()).within("method")?);
        network.change(ChangeRequest { change, author: caller.author() }, |_, _| Ok(())).await?;
        Ok(Response::new(pb::SetMethodResponse {}))
    }

    async fn set_override(
        &self,
        request: Request<pb::SetOverrideRequest>,
    ) -> Reply<pb::SetOverrideResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(overrides::set(&caller, request).await?))
    }

    async fn clear_override(
        &self,
        request: Request<pb::ClearOverrideRequest>,
    ) -> Reply<pb::ClearOverrideResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(overrides::clear(&caller, request).await?))
    }

    async fn list_overrides(
        &self,
        request: Request<pb::ListOverridesRequest>,
    ) -> Reply<pb::ListOverridesResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(overrides::list(&caller, request).await?))
    }

    async fn list_usage(
        &self,
        request: Request<pb::ListUsageRequest>,
    ) -> Reply<pb::ListUsageResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(usage::list(&caller, request).await?))
    }

    async fn list_bottlenecks(
        &self,
        request: Request<pb::ListBottlenecksRequest>,
    ) -> Reply<pb::ListBottlenecksResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(usage::bottlenecks(&caller, request).await?))
    }
}
