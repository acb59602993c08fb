//! Reading a network's prices and rates.

use super::{Client, Error};
use crate::wire::pb::{self, operator_service_client::OperatorServiceClient};

/// A link as it is now. Its capacity and loads are in its own `unit`, or else the network's.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LinkState {
    /// Its name.
    pub id: String,
    /// It is 0 if the link is down.
    pub capacity: f64,
    /// What it is counted in, if that is not the network's unit.
    pub unit: Option<String>,
    /// The most that sources may be using of it.
    pub load: f64,
    /// Measured load that no source accounts for.
    pub background: f64,
    /// In utility per unit of load. It is 0 while the link has room.
    pub price: f64,
}

/// A source as it is now.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SourceState {
    /// Its name.
    pub id: String,
    /// The group that it is in.
    pub group: Option<String>,
    /// What it is granted.
    pub rate: f64,
    /// What its client last said that it uses.
    pub used_rate: Option<f64>,
    /// The price of its cheapest usable path.
    pub price: f64,
}

impl LinkState {
    pub(super) fn of(state: pb::LinkState) -> Self {
        let pb::LinkState { link, load, background, price, .. } = state;
        let pb::Link { id, capacity, unit, .. } = link.unwrap_or_default();
        Self { id, capacity, unit, load, background, price }
    }
}

impl Client {
    /// The network's links, in order of id. Where tokens are required, it needs that of a viewer.
    pub async fn links(&self) -> Result<Vec<LinkState>, Error> {
        let mut links = Vec::new();
        let mut request =
            pb::ListLinksRequest { network: self.network.clone(), ..Default::default() };
        loop {
            let page = self.call(|connection| {
                let request = request.clone();
                async { OperatorServiceClient::new(connection).list_links(request).await }
            });
            let page = page.await?;
            links.extend(page.links.into_iter().map(LinkState::of));
            request.page_token = page.next_page_token;
            if request.page_token.is_empty() {
                return Ok(links);
            }
        }
    }

    /// The network's sources, in order of id. Where tokens are required, it needs that of a viewer.
    pub async fn sources(&self) -> Result<Vec<SourceState>, Error> {
        let mut sources = Vec::new();
        let mut request =
            pb::ListSourcesRequest { network: self.network.clone(), ..Default::default() };
        loop {
            let page = self.call(|connection| {
                let request = request.clone();
                async { OperatorServiceClient::new(connection).list_sources(request).await }
            });
            let page = page.await?;
            for pb::SourceState { source, rate, used_rate, price, .. } in page.sources {
                let pb::Source { id, group, .. } = source.unwrap_or_default();
                sources.push(SourceState { id, group, rate, used_rate, price });
            }
            request.page_token = page.next_page_token;
            if request.page_token.is_empty() {
                return Ok(sources);
            }
        }
    }
}
