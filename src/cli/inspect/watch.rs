//! `watch`: prints a line whenever a network's gap or prices change.

use std::{
    collections::BTreeMap,
    time::{Duration, SystemTime},
};

use serde::Serialize;
use tokio::time::timeout;
use tonic::{Request, Streaming, metadata::MetadataValue};

use crate::{
    cli::{
        Failure, Remote,
        output::{self, count},
        rows::{LinkRow, StatusRow},
    },
    client::{connection::Connection, servers::Backoff},
    formats::quantity::significant,
    wire::{
        HEARTBEAT_PERIOD, header,
        pb::{self, watch_service_client::WatchServiceClient},
    },
};

#[derive(Serialize)]
struct Update {
    #[serde(flatten)]
    status: StatusRow,
    /// `changed_links` lists every link, so the reader should forget any link that is not in it.
    snapshot: bool,
    changed_links: Vec<LinkRow>,
    removed_links: Vec<String>,
}

/// Follows the network across restarts of its server.
pub(super) async fn run(remote: &Remote, json: bool) -> Result<(), Failure> {
    let (servers, network) = (remote.servers()?, remote.network());
    let mut connection = servers.locate_patiently(&network).await?;
    remote.status(connection.clone()).await?;
    loop {
        let following = follow(connection.clone(), remote, json);
        match servers.during(connection, &network, following).await {
            Err(Failure::Failed(cause)) => servers.warn_of_reconnection(&cause),
            other => return other,
        }
        connection = servers.relocate(&network, &mut Backoff::default()).await?;
    }
}

async fn follow(connection: Connection, remote: &Remote, json: bool) -> Result<(), Failure> {
    let mut stream = Prices::watch(connection, remote.network()).await?;
    let (mut prices, mut last_line, mut snapshot) = (BTreeMap::new(), String::new(), true);
    let (mut changed, mut removed) = (Vec::new(), Vec::new());
    loop {
        let part = stream.next().await?;
        changed.extend(part.links.into_iter().map(LinkRow::from));
        removed.extend(part.removed_links);
        if part.more {
            continue;
        }
        let update = Update {
            status: part.status.unwrap_or_default().into(),
            snapshot: std::mem::take(&mut snapshot),
            changed_links: std::mem::take(&mut changed),
            removed_links: std::mem::take(&mut removed),
        };
        if json {
            output::json(&update)?;
            continue;
        }
        update.removed_links.iter().for_each(|id| _ = prices.remove(id));
        prices.extend(
            update
                .changed_links
                .iter()
                .map(|link| (link.id.clone(), (link.price, link.buys(&update.status.unit)))),
        );
        let line = summary(&update.status, &prices);
        if line != last_line {
            output::line(format_args!(
                "{}  {line}",
                humantime::format_rfc3339_seconds(SystemTime::now())
            ))?;
            last_line = line;
        }
    }
}

/// A stream of prices that fails when its server falls silent, even if a proxy keeps it open.
struct Prices {
    stream: Streaming<pb::WatchPricesResponse>,
    /// It has no limit if the server sends no heartbeats.
    longest_silence: Duration,
}

impl Prices {
    async fn watch(connection: Connection, network: String) -> Result<Self, Failure> {
        let mut request = Request::new(pb::WatchPricesRequest { network });
        request.metadata_mut().insert(header::HEARTBEATS, MetadataValue::from_static("1"));
        let response = WatchServiceClient::new(connection).watch_prices(request).await?;
        let has_heartbeats = response.metadata().contains_key(header::HEARTBEATS);
        let longest_silence = if has_heartbeats { 3 * HEARTBEAT_PERIOD } else { Duration::MAX };
        Ok(Self { stream: response.into_inner(), longest_silence })
    }

    async fn next(&mut self) -> Result<pb::WatchPricesResponse, Failure> {
        loop {
            let message = timeout(self.longest_silence, self.stream.message()).await;
            let message =
                message.map_err(|_| Failure::failed("the server has stopped answering"))?;
            let message = message?.ok_or_else(|| Failure::failed("the stream has ended"))?;
            if message.status.is_some() {
                return Ok(message);
            }
        }
    }
}

/// `prices` has each link's price, and what a weight of 1 buys at it.
fn summary(status: &StatusRow, prices: &BTreeMap<String, (f64, String)>) -> String {
    let mut dearest: Vec<_> = prices.iter().filter(|(_, (price, _))| *price > 0.0).collect();
    dearest.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
    let dearest: Vec<_> = dearest
        .iter()
        .take(3)
        .map(|(id, (price, rate))| format!("{rate} on {id} (price {})", significant(*price)))
        .collect();
    let (measure, distance) = status.distance();
    let mut parts = vec![
        format!("{:10}", status.status),
        format!("{measure} {distance:7.1e}"),
        format!("utility {}", status.utility.map_or("private".into(), significant)),
        count(status.sources, "source"),
        if dearest.is_empty() {
            "no congestion".into()
        } else {
            format!("weight 1 buys {}", dearest.join(", "))
        },
    ];
    parts.extend(status.budget_residual.map(|left| format!("budget residual {left:.1e}")));
    parts.extend(status.priorities.iter().map(ToString::to_string));
    parts.extend(status.troubles());
    parts.join("  ")
}
