//! `WatchService`: streams that follow a whole network, for `watch` and the dashboard.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use tonic::Request;

use super::api::{Api, Reply, open};
use crate::{
    control::LinkView,
    model::{Id, Node},
    server::{
        error::Result,
        network::{LiveNetwork, NetworkHandle},
        streams::{self, Outbound},
    },
    wire::{pb, take_batch},
};

/// The shortest time between two updates on one stream.
const MIN_INTERVAL: Duration = Duration::from_millis(100);

#[tonic::async_trait]
impl pb::watch_service_server::WatchService for Api {
    type WatchConvergenceStream = Outbound<pb::WatchConvergenceResponse>;
    type WatchPricesStream = Outbound<pb::WatchPricesResponse>;

    async fn watch_convergence(
        &self,
        request: Request<pb::WatchConvergenceRequest>,
    ) -> Reply<Self::WatchConvergenceStream> {
        let (caller, request) = open(request)?;
        let mut network = caller.network(&request.network).await?;
        let updates = streams::spawn(&caller, &network.ownership.stop.clone(), |sink| async move {
            loop {
                let update = look(&mut network, |live| pb::WatchConvergenceResponse {
                    status: Some(live.status()),
                    trace: live
                        .controller
                        .allocation()
                        .trace
                        .iter()
                        .map(|&point| point.into())
                        .collect(),
                });
                sink.send(update.await?).await?;
                next_change(&mut network).await?;
            }
        });
        streams::with_heartbeats(&caller, updates)
    }

    async fn watch_prices(
        &self,
        request: Request<pb::WatchPricesRequest>,
    ) -> Reply<Self::WatchPricesStream> {
        let (caller, request) = open(request)?;
        let mut network = caller.network(&request.network).await?;
        let updates = streams::spawn(&caller, &network.ownership.stop.clone(), |sink| async move {
            let (mut sent, mut sent_nodes) = (BTreeMap::new(), None);
            loop {
                let links = |live: &LiveNetwork| {
                    live.controller
                        .inspect()
                        .links_after("")
                        .map(|v| (v.link.id.clone(), v))
                        .collect()
                };
                let read = move |live: &LiveNetwork| {
                    (live.status(), links(live), live.controller.inspect().settings().nodes.clone())
                };
                let (status, links, nodes) = look(&mut network, read).await?;
                let are_new = sent_nodes
                    .replace(nodes.clone())
                    .is_none_or(|last| !Arc::ptr_eq(&last, &nodes));
                for part in update(&status, &sent, &links, are_new.then_some(&nodes)) {
                    sink.send(part).await?;
                }
                sent = links;
                next_change(&mut network).await?;
            }
        });
        streams::with_heartbeats(&caller, updates)
    }
}

/// Reads the network. Any change from now on will end the wait in [`next_change`].
async fn look<T: Send + 'static>(
    network: &mut NetworkHandle,
    read: impl FnOnce(&LiveNetwork) -> T + Send + 'static,
) -> Result<T> {
    network.mark_unchanged();
    network.read(read).await
}

async fn next_change(network: &mut NetworkHandle) -> Result<()> {
    tokio::time::sleep(MIN_INTERVAL).await;
    network.changed().await
}

/// What has changed since the last update, in as many messages as it takes.
fn update(
    status: &pb::NetworkStatus,
    before: &BTreeMap<Id, LinkView>,
    after: &BTreeMap<Id, LinkView>,
    new_nodes: Option<&[Node]>,
) -> Vec<pb::WatchPricesResponse> {
    let changed = after.iter().filter(|&(id, view)| before.get(id) != Some(view));
    let mut changed = changed.map(|(_, view)| pb::LinkState::from(view.clone())).peekable();
    let mut removed =
        before.keys().filter(|id| !after.contains_key(*id)).map(Id::to_string).peekable();
    let mut nodes = new_nodes.into_iter().flatten().map(pb::Node::from).peekable();
    let mut parts = Vec::new();
    while parts.last().is_none_or(|part: &pb::WatchPricesResponse| part.more) {
        parts.push(pb::WatchPricesResponse {
            status: Some(status.clone()),
            links: take_batch(&mut changed, usize::MAX),
            removed_links: take_batch(&mut removed, usize::MAX),
            replaces_nodes: new_nodes.is_some(),
            nodes: take_batch(&mut nodes, usize::MAX),
            more: nodes.peek().is_some() || changed.peek().is_some() || removed.peek().is_some(),
        });
    }
    parts
}
