use std::{collections::BTreeMap, time::Duration};

use tonic::Request;

use super::{Api, Reply};
use crate::{
    control::LinkView,
    model::Id,
    server::{
        error::{Error, Result},
        live::Live,
        streams::{self, Outbound},
        task::Handle,
    },
    wire::{pb, take_batch},
};

const LEAST_INTERVAL: Duration = Duration::from_millis(100);

#[tonic::async_trait]
impl pb::watch_service_server::WatchService for Api {
    type WatchConvergenceStream = Outbound<pb::WatchConvergenceResponse>;
    type WatchPricesStream = Outbound<pb::WatchPricesResponse>;

    async fn watch_convergence(
        &self,
        request: Request<pb::WatchConvergenceRequest>,
    ) -> Reply<Self::WatchConvergenceStream> {
        let mut network = self.networks.get(&request.get_ref().network)?;
        Ok(streams::spawn(&network.stop.clone(), 1, |sink| async move {
            loop {
                let update = look(&mut network, |live| pb::WatchConvergenceResponse {
                    status: Some(live.status()),
                    trace: live
                        .operator
                        .allocation()
                        .trace
                        .iter()
                        .map(|&point| point.into())
                        .collect(),
                });
                sink.send(update.await?).await?;
                next_change(&mut network).await?;
            }
        }))
    }

    async fn watch_prices(
        &self,
        request: Request<pb::WatchPricesRequest>,
    ) -> Reply<Self::WatchPricesStream> {
        let mut network = self.networks.get(&request.get_ref().network)?;
        Ok(streams::spawn(&network.stop.clone(), 1, |sink| async move {
            let mut sent = BTreeMap::new();
            loop {
                let links = |live: &Live| {
                    live.operator.links_after("").map(|v| (v.link.id.clone(), v)).collect()
                };
                let (status, links) =
                    look(&mut network, move |live| (live.status(), links(live))).await?;
                for part in update(&status, &sent, &links) {
                    sink.send(part).await?;
                }
                sent = links;
                next_change(&mut network).await?;
            }
        }))
    }
}

async fn look<T: Send + 'static>(
    network: &mut Handle,
    read: impl FnOnce(&Live) -> T + Send + 'static,
) -> Result<T> {
    network.changes.mark_unchanged();
    network.read(read).await
}

async fn next_change(network: &mut Handle) -> Result<()> {
    tokio::time::sleep(LEAST_INTERVAL).await;
    network.changes.changed().await.map_err(|_| Error::stopping())
}

fn update(
    status: &pb::NetworkStatus,
    before: &BTreeMap<Id, LinkView>,
    after: &BTreeMap<Id, LinkView>,
) -> Vec<pb::WatchPricesResponse> {
    let changed = after.iter().filter(|&(id, view)| before.get(id) != Some(view));
    let mut changed = changed.map(|(_, view)| pb::LinkState::from(view.clone())).peekable();
    let mut removed =
        before.keys().filter(|id| !after.contains_key(*id)).map(Id::to_string).peekable();
    let mut parts = Vec::new();
    while parts.last().is_none_or(|part: &pb::WatchPricesResponse| part.more) {
        parts.push(pb::WatchPricesResponse {
            status: Some(status.clone()),
            links: take_batch(&mut changed, usize::MAX),
            removed_links: take_batch(&mut removed, usize::MAX),
            more: changed.peek().is_some() || removed.peek().is_some(),
        });
    }
    parts
}
