//! The statements by which a server takes part in a fleet on Postgres. [`crate::ownership`] decides
//! what to send. Every expiry is on the database's clock, so the servers' clocks need not agree.

use std::{collections::BTreeSet, time::Duration};

use serde_json::json;
use sqlx::AssertSqlSafe;

use super::{
    database::{NOW, TIMEOUT},
    directory::{self, Listing},
    error::Result,
    guard::FORMAT,
    members::{Body, Contact},
    owner::{Fence, Store},
    rows::json,
};
use crate::ownership::{Claim, Epoch, MemberId, Renewal, TERM};

/// A later answer about ownership would be of little use, and the next try may reach a new primary.
const SHORT_TIMEOUT: Duration = Duration::from_millis(1500);

/// One server's access to the fleet's tables.
pub(crate) struct FleetStore {
    /// It has connections of its own, so that long writes cannot hold up a renewal.
    store: Store,
    id: MemberId,
    contact: Contact,
}

/// SQL for the end of an ownership that is claimed now.
pub(super) fn expiry() -> String {
    format!("{NOW} + {}", TERM.as_millis())
}

/// A value for a parameter that the statement casts with `::text::bigint[]`.
fn array(epochs: &[Epoch]) -> String {
    format!("{{{}}}", epochs.iter().map(Epoch::to_string).collect::<Vec<_>>().join(","))
}

impl FleetStore {
    /// Also deletes the rows of members that have been silent for ten minutes and reserve nothing.
    pub async fn join(store: &Store, id: MemberId, contact: Contact) -> Result<Self> {
        let store = store.with_own_connections()?;
        let sweep = format!(
            "DELETE FROM fleet_members WHERE id IN (SELECT id FROM fleet_members WHERE renewed < {NOW} - 600000 \
             AND NOT EXISTS (SELECT FROM ownerships WHERE expires > {NOW} AND body::jsonb -> 'held' @> to_jsonb(epoch)) \
             FOR UPDATE SKIP LOCKED)"
        );
        let query = sqlx::query(AssertSqlSafe(sweep));
        let join = async { Ok(query.execute(&store.database.pool()).await.map(drop)?) };
        store.database.attempt(TIMEOUT, join).await?;
        Ok(Self { store, id, contact })
    }

    pub fn url(&self) -> &str {
        &self.contact.url
    }

    /// Returns the epochs of the ownerships that were extended. One that has merely run out is extended
    /// too, so that an outage of the database moves no network.
    pub async fn renew(&self, renewal: &Renewal) -> Result<BTreeSet<Epoch>> {
        let accepted = "INSERT INTO fleet_members SELECT id, renewal, now, body FROM member \
             ON CONFLICT (id) DO UPDATE SET renewal = excluded.renewal, renewed = excluded.renewed, body = excluded.body \
             WHERE fleet_members.renewal < excluded.renewal RETURNING renewed AS now";
        let sql = format!(
            "WITH member (id, renewal, body, now) AS (SELECT $1::bigint, $2::bigint, $3::text, {NOW}), \
                  accepted AS ({accepted}), \
                  alive AS (INSERT INTO servers SELECT $4, now + {term}, {FORMAT} FROM accepted \
                            ON CONFLICT (url) DO UPDATE SET expires = excluded.expires, format = excluded.format), \
                  dead AS (DELETE FROM servers WHERE url IN (SELECT url FROM servers \
                           WHERE url <> $4 AND expires < {NOW} - 3600000 FOR UPDATE SKIP LOCKED)) \
             UPDATE ownerships SET expires = now + $5 FROM accepted \
             WHERE epoch = ANY ($6::text::bigint[]) AND server = $4 AND expires > 0 AND (SELECT epoch FROM owner) = $7 \
             RETURNING epoch",
            term = TERM.as_millis(),
        );
        let body = Body {
            contact: self.contact.clone(),
            guarantors: renewal.guarantors.iter().map(|member| member.0).collect(),
            held: renewal.held.clone(),
        };
        let query = sqlx::query_scalar(AssertSqlSafe(sql))
            .bind(self.id.0 as i64)
            .bind(renewal.number as i64)
            .bind(json(&body))
            .bind(self.url())
            .bind(renewal.length.as_millis() as i64)
            .bind(array(&renewal.epochs))
            .bind(self.store.epoch);
        let database = &self.store.database;
        let renew = async { Ok(query.fetch_all(&database.pool()).await?.into_iter().collect()) };
        database.attempt(SHORT_TIMEOUT, renew).await
    }

    pub async fn directory(&self) -> Result<Listing> {
        let read = async {
            let mut transaction = self.store.database.begin_reading().await?;
            let listing = directory::read(&mut transaction, &self.contact.process).await?;
            transaction.commit().await?;
            Ok(listing)
        };
        self.store.database.attempt(SHORT_TIMEOUT, read).await
    }

    /// Claims the networks whose rows are as they were read, and returns their fences. The last owners
    /// can still write until they are shut out.
    pub async fn acquire(&self, claims: &[Claim]) -> Result<Vec<Fence>> {
        let sql = format!(
            "WITH free AS (SELECT network, nth FROM ownerships \
                 JOIN json_to_recordset($1::text::json) AS claims (network text, version text, nth bigint) USING (network) \
                 WHERE ownerships.xmin::text = version AND epoch < $2 FOR UPDATE OF ownerships SKIP LOCKED) \
             UPDATE ownerships SET epoch = $2 + nth, server = $3, expires = {}, \
                 guarded_epoch = CASE WHEN guarded_epoch IS NOT NULL THEN $2 + nth END FROM free \
             WHERE ownerships.network = free.network RETURNING nth",
            expiry()
        );
        let wanted = claims.iter().enumerate().map(|(nth, Claim { network, version })| {
            json!({ "network": &**network, "version": version.to_string(), "nth": nth })
        });
        let wanted = json(wanted.collect::<Vec<_>>());
        let acquire = async {
            let first = self.store.draw_epochs(claims.len()).await?;
            let query =
                sqlx::query_scalar(AssertSqlSafe(sql)).bind(wanted).bind(first).bind(self.url());
            let taken: Vec<i64> = query.fetch_all(&self.store.database.pool()).await?;
            let fence = |nth: i64| {
                let network = claims.get(nth as usize)?.network.clone();
                Some(Fence { network, epoch: first + nth })
            };
            Ok(taken.into_iter().filter_map(fence).collect())
        };
        self.store.database.attempt(SHORT_TIMEOUT, acquire).await
    }

    /// Lets other servers take these networks at once. This one must have stopped granting. Returns
    /// the epochs that are dealt with, which leaves out those whose rows were locked.
    pub async fn release(&self, epochs: &[Epoch]) -> Result<Vec<Epoch>> {
        let query = sqlx::query_scalar(
            "WITH mine AS (SELECT network FROM ownerships WHERE epoch = ANY ($1::text::bigint[]) AND server = $2 \
                           FOR UPDATE SKIP LOCKED), \
                  released AS (UPDATE ownerships SET expires = 0 WHERE network IN (SELECT network FROM mine)) \
             SELECT unnest($1::text::bigint[]) \
             EXCEPT SELECT epoch FROM ownerships WHERE server = $2 AND network NOT IN (SELECT network FROM mine)",
        );
        let (query, database) = (query.bind(array(epochs)).bind(self.url()), &self.store.database);
        database
            .attempt(SHORT_TIMEOUT, async { Ok(query.fetch_all(&database.pool()).await?) })
            .await
    }

    /// Removes this server from the members. It must have released everything.
    pub async fn leave(&self) -> Result<()> {
        let query = sqlx::query("DELETE FROM fleet_members WHERE id = $1").bind(self.id.0 as i64);
        let database = &self.store.database;
        let leave = async { Ok(query.execute(&database.pool()).await.map(drop)?) };
        database.attempt(SHORT_TIMEOUT, leave).await
    }
}
