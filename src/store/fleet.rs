//! Leases on networks, for servers that share one Postgres. Only the database's clock is read.

use std::{collections::BTreeMap, time::Duration};

use sqlx::AssertSqlSafe;

use super::{Deed, PATIENCE, Result, Store, StoreError, owner::REVISION_LEAP};
use crate::model::Id;

/// How long a claim or a renewal lasts.
pub(crate) const OWNERSHIP: Duration = Duration::from_secs(3);
pub(super) const NOW: &str = "(extract(epoch FROM clock_timestamp()) * 1000)::bigint";
/// An answer that takes longer is of little use, and the next try may reach a new primary.
const BRIEF: Duration = Duration::from_millis(1500);

#[derive(Clone, Default)]
pub(crate) struct Directory {
    pub networks: BTreeMap<Id, Place>,
    /// The URLs of those that have run in the last hour, and may well again. The latest come first.
    pub servers: Vec<String>,
    pub living_servers: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Place {
    /// At this URL.
    Owned(String),
    Expired,
    Released,
}

pub(super) fn expiry() -> String {
    format!("{NOW} + {}", OWNERSHIP.as_millis())
}

impl Store {
    /// Renews these epochs, and returns those that nobody has taken. One that has merely run out is
    /// renewed too, so that an outage of the database moves no network.
    pub async fn renew(&self, epochs: &[i64]) -> Result<Vec<i64>> {
        let sql = format!(
            "WITH alive AS (INSERT INTO servers VALUES ($1, {expiry}) ON CONFLICT (url) DO UPDATE SET expires = excluded.expires), \
                  dead AS (DELETE FROM servers WHERE url <> $1 AND expires < {NOW} - 3600000) \
             UPDATE ownerships SET expires = {expiry} \
             WHERE epoch = ANY ($2::text::bigint[]) AND expires > 0 AND (SELECT epoch FROM owner) = $3 RETURNING epoch",
            expiry = expiry(),
        );
        let epochs =
            format!("{{{}}}", epochs.iter().map(i64::to_string).collect::<Vec<_>>().join(","));
        let query =
            sqlx::query_scalar(AssertSqlSafe(sql)).bind(self.url()).bind(epochs).bind(self.epoch);
        self.database
            .attempt(BRIEF, async { Ok(query.fetch_all(&self.database.pool()).await?) })
            .await
    }

    pub async fn directory(&self) -> Result<Directory> {
        let sql = format!(
            "SELECT network, server, expires, {NOW} FROM ownerships \
             UNION ALL SELECT '', url, expires, {NOW} FROM servers ORDER BY 3 DESC"
        );
        let query = sqlx::query_as::<_, (String, String, i64, i64)>(AssertSqlSafe(sql));
        let rows = self
            .database
            .attempt(BRIEF, async { Ok(query.fetch_all(&self.database.pool()).await?) });
        let mut directory = Directory::default();
        for (network, server, expires, now) in rows.await? {
            match (Id::new(&network), expires) {
                (Ok(network), 0) => _ = directory.networks.insert(network, Place::Released),
                (Ok(network), _) if expires <= now => {
                    _ = directory.networks.insert(network, Place::Expired)
                }
                (Ok(network), _) => _ = directory.networks.insert(network, Place::Owned(server)),
                (Err(_), _) => {
                    directory.servers.push(server);
                    directory.living_servers += usize::from(expires > now);
                }
            }
        }
        Ok(directory)
    }

    /// `None` if another server has it. The last owner may write until [`Self::shut_out`].
    pub async fn acquire(&self, network: &Id) -> Result<Option<Deed>> {
        let acquire = async {
            let epoch = self.draw_epoch().await?;
            let sql = format!(
                "UPDATE ownerships SET epoch = $1, server = $2, expires = {} WHERE network = $3 AND epoch < $1 AND expires <= {NOW}",
                expiry()
            );
            let query =
                sqlx::query(AssertSqlSafe(sql)).bind(epoch).bind(self.url()).bind(&**network);
            let taken = query.execute(&self.database.pool()).await?.rows_affected() > 0;
            Ok(taken.then(|| Deed { network: network.clone(), epoch }))
        };
        self.database.attempt(BRIEF, acquire).await
    }

    /// Waits for any write of the last owner to end, and refuses its later ones.
    pub async fn shut_out(&self, deed: &Deed) -> Result<()> {
        let query = sqlx::query(
            "UPDATE networks SET epoch = $1, revision = revision + $2 WHERE name = $3 AND epoch < $1",
        );
        let query = query.bind(deed.epoch).bind(REVISION_LEAP).bind(&*deed.network);
        let fence = async { Ok(query.execute(&self.database.pool()).await?.rows_affected()) };
        if self.database.attempt(2 * PATIENCE, fence).await? > 0 {
            Ok(())
        } else {
            Err(StoreError::Deposed)
        }
    }

    /// Lets another server take the network at once. This one must have stopped granting.
    pub async fn release(&self, deed: &Deed) -> Result<()> {
        let query =
            sqlx::query("UPDATE ownerships SET expires = 0 WHERE epoch = $1").bind(deed.epoch);
        self.database
            .attempt(BRIEF, async { Ok(query.execute(&self.database.pool()).await.map(drop)?) })
            .await
    }

    pub(super) async fn draw_epoch(&self) -> Result<i64> {
        let query = sqlx::query_scalar(
            "UPDATE owner SET last_epoch = last_epoch + 1 WHERE epoch = $1 RETURNING last_epoch",
        );
        query
            .bind(self.epoch)
            .fetch_optional(&self.database.pool())
            .await?
            .ok_or(StoreError::Deposed)
    }

    /// Empty for a server that runs alone.
    pub fn url(&self) -> &str {
        self.member.as_deref().unwrap_or_default()
    }
}
