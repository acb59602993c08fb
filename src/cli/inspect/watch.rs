//! `watch`: prints a line whenever a network's gap or prices change.

use std::{collections::BTreeMap, time::SystemTime};

use serde::Serialize;

use crate::{
    cli::{
        Failure, Remote,
        output::{self, count},
        rows::{LinkRow, StatusRow},
    },
    client::{servers::Backoff, transport::Connection},
    formats::quantity::significant,
    wire::pb::{self, watch_service_client::WatchServiceClient},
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
        let following = follow(WatchServiceClient::new(connection.clone()), remote, json);
        match servers.during(connection, &network, following).await {
            Err(Failure::Failed(cause)) => servers.warn_of_reconnection(&cause),
            other => return other,
        }
        connection = servers.relocate(&network, &mut Backoff::default()).await?;
    }
}

async fn follow(
    mut service: WatchServiceClient<Connection>,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let request = pb::WatchPricesRequest { network: remote.network() };
    let mut stream = service.watch_prices(request).await?.into_inner();
    let (mut prices, mut last_line, mut snapshot) = (BTreeMap::new(), String::new(), true);
    let (mut changed, mut removed) = (Vec::new(), Vec::new());
    while let Some(part) = stream.message().await? {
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
        prices.extend(update.changed_links.iter().map(|link| (link.id.clone(), link.price)));
        let line = summary(&update.status, &prices);
        if line != last_line {
            output::line(format_args!(
                "{}  {line}",
                humantime::format_rfc3339_seconds(SystemTime::now())
            ))?;
            last_line = line;
        }
    }
    Ok(())
}

fn summary(status: &StatusRow, prices: &BTreeMap<String, f64>) -> String {
    let mut dearest: Vec<_> = prices.iter().filter(|(_, price)| **price > 0.0).collect();
    dearest.sort_by(|a, b| b.1.total_cmp(a.1));
    let dearest: Vec<_> = dearest
        .iter()
        .take(3)
        .map(|(id, price)| format!("{id} {}", significant(**price)))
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
            format!("dearest: {}", dearest.join(", "))
        },
    ];
    parts.extend(status.troubles());
    parts.join("  ")
}
