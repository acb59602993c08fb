//! `networks`, `links`, `groups` and `sources`: the lists, which are fetched a page at a time.

use serde::Serialize;
use serde_json::json;

use crate::{
    cli::{
        Failure, Remote, output,
        rows::{self, GroupRow, LinkRow, LinkUsers, SourceRow},
    },
    wire::pb,
};

/// The page size to ask for. The server lowers it to the most that it will send.
const PAGE: u32 = u32::MAX;

pub(super) async fn networks(remote: &Remote, json: bool) -> Result<(), Failure> {
    let (mut service, mut names, mut page_token) =
        (remote.operator().await?, Vec::new(), String::new());
    loop {
        let page = service
            .list_networks(pb::ListNetworksRequest { page_size: PAGE, page_token })
            .await?
            .into_inner();
        names.extend(page.networks.into_iter().map(|status| status.name));
        page_token = page.next_page_token;
        if page_token.is_empty() {
            break;
        }
    }
    Ok(if json {
        let networks: Vec<_> = names.iter().map(|name| json!({ "network": name })).collect();
        output::json(&json!({ "networks": networks }))
    } else {
        names.iter().try_for_each(output::line)
    }?)
}

pub(super) async fn links(remote: &Remote, json: bool) -> Result<(), Failure> {
    #[derive(Serialize)]
    struct Listing {
        unit: String,
        links: Vec<LinkRow>,
    }
    let (mut service, mut links, mut page_token) =
        (remote.operator().await?, Vec::new(), String::new());
    let unit = loop {
        let request =
            pb::ListLinksRequest { network: remote.network(), page_size: PAGE, page_token };
        let page = service.list_links(request).await?.into_inner();
        links.extend(page.links.into_iter().map(LinkRow::from));
        page_token = page.next_page_token;
        if page_token.is_empty() {
            break page.unit;
        }
    };
    Ok(if json {
        output::json(&Listing { unit, links })
    } else {
        rows::print_links(&links, &unit)
    }?)
}

pub(super) async fn groups(link: Option<&str>, remote: &Remote, json: bool) -> Result<(), Failure> {
    #[derive(Serialize)]
    struct Listing {
        unit: String,
        #[serde(skip_serializing_if = "Option::is_none")]
        link: Option<LinkUsers>,
        groups: Vec<GroupRow>,
    }
    let (mut service, mut groups, mut page_token) =
        (remote.operator().await?, Vec::new(), String::new());
    let (unit, link) = loop {
        let request = pb::ListGroupsRequest {
            network: remote.network(),
            page_size: PAGE,
            page_token,
            link_id: link.unwrap_or_default().into(),
        };
        let page = service.list_groups(request).await?.into_inner();
        groups.extend(page.groups.into_iter().map(GroupRow::from));
        page_token = page.next_page_token;
        if page_token.is_empty() {
            let (unit, load) = (page.link_unit, page.link_load.unwrap_or_default());
            break (page.unit, link.map(|id| LinkUsers { id: id.into(), unit, load }));
        }
    };
    Ok(match link {
        _ if json => output::json(&Listing { unit, link, groups }),
        Some(link) => link.print(&groups),
        None => rows::print_groups(&groups, &unit),
    }?)
}

pub(super) async fn sources(
    group: Option<&str>,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    #[derive(Serialize)]
    struct Listing {
        unit: String,
        sources: Vec<SourceRow>,
    }
    let (mut service, mut sources, mut page_token) =
        (remote.operator().await?, Vec::new(), String::new());
    let unit = loop {
        let request = pb::ListSourcesRequest {
            network: remote.network(),
            page_size: PAGE,
            page_token,
            group_id: group.unwrap_or_default().into(),
            ..Default::default()
        };
        let page = service.list_sources(request).await?.into_inner();
        sources.extend(page.sources.into_iter().map(SourceRow::from));
        page_token = page.next_page_token;
        if page_token.is_empty() {
            break page.unit;
        }
    };
    Ok(if json {
        output::json(&Listing { unit, sources })
    } else {
        rows::print_sources(&sources, &unit)
    }?)
}
