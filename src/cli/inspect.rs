//! `networks`, `status`, `links` and `sources`.

use serde::Serialize;
use serde_json::json;

use super::{
    Failure, Remote,
    output::{self, count},
    rows::{self, LinkRow, SourceRow, StatusRow},
};
use crate::{formats::quantity::significant, wire::pb};

/// As many as the server will send.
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

pub(super) async fn status(remote: &Remote, json: bool) -> Result<(), Failure> {
    let status = StatusRow::from(remote.status(remote.connect().await?).await?);
    if json {
        return Ok(output::json(&status)?);
    }
    let StatusRow { network, unit, algorithm, tolerance, .. } = &status;
    let (measure, distance) = status.distance();
    let lines = [
        (
            "network",
            format!(
                "{network}, in {unit}, at version {}{}",
                status.version,
                status.server.as_ref().map(|url| format!(", on {url}")).unwrap_or_default()
            ),
        ),
        (
            "status",
            format!("{}, after {} of {algorithm}", status.status, count(status.rounds, "round")),
        ),
        (
            measure,
            format!(
                "{distance:.1e} (tolerance {tolerance:e}{})",
                if measure == "gap" { "" } else { ", and ten times that for a residual" }
            ),
        ),
        (
            "utility",
            status
                .utility
                .map_or("unknown, as is the gap: a source is private".into(), significant),
        ),
        ("links", status.links.to_string()),
        ("sources", format!("{}, with {}", status.sources, count(status.leases, "lease"))),
    ];
    for (label, text) in
        lines.into_iter().chain(status.troubles().map(|trouble| ("warning", trouble)))
    {
        output::line(format_args!("{label:9}{text}"))?;
    }
    Ok(rows::print_analysis(&status.analysis)?)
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

pub(super) async fn sources(remote: &Remote, json: bool) -> Result<(), Failure> {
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
