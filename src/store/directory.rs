//! Reading the whole fleet in one statement, so that its parts agree with each other.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use sqlx::AssertSqlSafe;

use super::{
    database::NOW,
    error::Result,
    members::{Body, Contact},
    process::Process,
    transaction::Transaction,
};
use crate::{
    model::Id,
    ownership::{Directory, Epoch, Lease, Member, MemberId, Placement},
};

/// Rows are read in this order, so a network's member is known before the network.
const MEMBER: i64 = 0;
const SERVER: i64 = 1;
const NETWORK: i64 = 2;

#[derive(Default)]
pub(crate) struct Listing {
    pub directory: Directory,
    pub contacts: BTreeMap<MemberId, Contact>,
}

/// `reader` is this process. A member whose row cannot be read is taken for a server that is none.
pub(super) async fn read(transaction: &mut Transaction, reader: &Process) -> Result<Listing> {
    let parts = [
        format!(
            "SELECT {NETWORK}, network, server, epoch, xmin::text::bigint, expires FROM ownerships"
        ),
        format!("SELECT {SERVER}, '', url, 0, 0, expires FROM servers"),
        format!("SELECT {MEMBER}, '', body, id, renewal, renewed FROM fleet_members"),
    ];
    let sql = format!(
        "WITH clock AS (SELECT {NOW} AS now), found (kind, network, about, key, version, time) AS ({}) \
         SELECT kind::bigint, network, about, key, version, time, now FROM found, clock ORDER BY kind, time DESC",
        parts.join(" UNION ALL ")
    );
    let rows: Vec<(i64, String, String, i64, i64, i64, i64)> =
        sqlx::query_as(AssertSqlSafe(sql)).fetch_all(transaction).await?;

    let Listing { mut directory, mut contacts } = Listing::default();
    let mut holders = HashMap::<Epoch, MemberId>::new();
    for (kind, network, about, key, version, time, now) in rows {
        if kind == SERVER {
            directory.living_servers.extend((time > now).then(|| about.clone()));
            directory.servers.push(about);
        } else if let (NETWORK, Ok(network)) = (kind, Id::new(&network)) {
            let lease = match time {
                0 => Lease::Released,
                expires if expires <= now => Lease::Expired,
                _ => Lease::Current { url: about, member: holders.get(&key).copied() },
            };
            directory.networks.insert(network, Placement { version: version as u64, lease });
        } else if let Ok(Body { contact, guarantors, held }) = serde_json::from_str(&about) {
            let id = MemberId(key as u64);
            let mut member = Member {
                url: contact.url.clone(),
                renewal: version as u64,
                silence: Duration::from_millis(now.saturating_sub(time).max(0) as u64),
                guarantors: guarantors.into_iter().map(MemberId).collect(),
                has_ended: false,
            };
            member.has_ended = !member.is_living() && reader.has_outlived(&contact.process);
            holders.extend(held.into_iter().map(|epoch| (epoch, id)));
            directory.members.insert(id, member);
            contacts.insert(id, contact);
        }
    }
    Ok(Listing { directory, contacts })
}

/// The URL of a server that may be running networks: it is renewing, or has a reservation with which
/// it could be going on without the database.
pub(super) async fn running_server(transaction: &mut Transaction) -> Result<Option<String>> {
    let Listing { directory, .. } = read(transaction, &Process::current(None)).await?;
    let has_ended = |id: &MemberId| directory.members.get(id).is_some_and(|it| it.has_ended);
    let reserving = directory.networks.values().find_map(|placement| match &placement.lease {
        Lease::Current { url, member } if !member.as_ref().is_some_and(has_ended) => Some(url),
        _ => None,
    });
    Ok(directory.living_servers.first().or(reserving).cloned())
}
