//! Ownership of networks, for servers that share one Postgres. Every expiry is on the database's
//! clock, so the servers' clocks need not agree.

use std::{collections::BTreeMap, time::Duration};

use sqlx::AssertSqlSafe;

use super::{
    database::{NOW, TIMEOUT},
    error::{Result, StoreError},
    owner::{Fence, REVISION_LEAP, Store},
};
use crate::model::Id;

/// How long a claim or a renewal lasts.
pub(crate) const OWNERSHIP_TERM: Duration = Duration::from_secs(3);
/// A later answer about ownership would be of little use, and the next try may reach a new primary.
const SHORT_TIMEOUT: Duration = Duration::from_millis(1500);

/// The networks and the servers of a fleet.
#[derive(Clone, Default)]
pub(crate) struct Directory {
    pub networks: BTreeMap<Id, Placement>,
    /// The URLs of the servers that have run in the last hour, and so may well run again. Those heard
    /// from last come first.
    pub servers: Vec<String>,
    /// How many of them are still renewing.
    pub living_servers: usize,
}

/// Whether a network has an owner.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Placement {
    Owned {
        url: String,
    },
    /// Its owner has stopped renewing it.
    Expired,
    /// Its last owner has given it up.
    Released,
}

/// SQL for the end of an ownership that is claimed or renewed now.
pub(super) fn expiry() -> String {
    format!("{NOW} + {}", OWNERSHIP_TERM.as_millis())
}

impl Store {
    /// Renews the ownerships with these epochs, and returns those that no other server has taken. One
    /// that has merely run out is renewed too, so that an outage of the database moves no network.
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
            .attempt(SHORT_TIMEOUT, async { Ok(query.fetch_all(&self.database.pool()).await?) })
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
            .attempt(SHORT_TIMEOUT, async { Ok(query.fetch_all(&self.database.pool()).await?) });
        let mut directory = Directory::default();
        for (network, server, expires, now) in rows.await? {
            match (Id::new(&network), expires) {
                (Ok(network), 0) => _ = directory.networks.insert(network, Placement::Released),
                (Ok(network), _) if expires <= now => {
                    _ = directory.networks.insert(network, Placement::Expired)
                }
                (Ok(network), _) => {
                    _ = directory.networks.insert(network, Placement::Owned { url: server })
                }
                // The row of a server has an empty name for its network.
                (Err(_), _) => {
                    directory.servers.push(server);
                    directory.living_servers += usize::from(expires > now);
                }
            }
        }
        Ok(directory)
    }

    /// Claims a network, or returns `None` if another server has it. The last owner can still write
    /// until [`Self::shut_out`] is called.
    pub async fn acquire(&self, network: &Id) -> Result<Option<Fence>> {
        let acquire = async {
            let epoch = self.draw_epoch().await?;
            let sql = format!(
                "UPDATE ownerships SET epoch = $1, server = $2, expires = {} WHERE network = $3 AND epoch < $1 AND expires <= {NOW}",
                expiry()
            );
            let query =
                sqlx::query(AssertSqlSafe(sql)).bind(epoch).bind(self.url()).bind(&**network);
            let taken = query.execute(&self.database.pool()).await?.rows_affected() > 0;
            Ok(taken.then(|| Fence { network: network.clone(), epoch }))
        };
        self.database.attempt(SHORT_TIMEOUT, acquire).await
    }

    /// Waits for any write of the last owner to end, and refuses its later ones.
    pub async fn shut_out(&self, fence: &Fence) -> Result<()> {
        let query = sqlx::query(
            "UPDATE networks SET epoch = $1, revision = revision + $2 WHERE name = $3 AND epoch < $1",
        );
        let query = query.bind(fence.epoch).bind(REVISION_LEAP).bind(&*fence.network);
        let update = async { Ok(query.execute(&self.database.pool()).await?.rows_affected()) };
        if self.database.attempt(2 * TIMEOUT, update).await? > 0 {
            Ok(())
        } else {
            Err(StoreError::Deposed)
        }
    }

    /// Lets another server take the network at once. This one must have stopped granting.
    pub async fn release(&self, fence: &Fence) -> Result<()> {
        let query =
            sqlx::query("UPDATE ownerships SET expires = 0 WHERE epoch = $1").bind(fence.epoch);
        self.database
            .attempt(SHORT_TIMEOUT, async {
                Ok(query.execute(&self.database.pool()).await.map(drop)?)
            })
            .await
    }

    /// Takes an epoch above all earlier ones. It fails if this server has been deposed.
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
}
