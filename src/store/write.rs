//! Transactions. Each first checks that this server is still the owner, and so locks the row that
//! says so: a write that timed out cannot land after the one that repairs it.

use std::time::Duration;

use sqlx::{AnyConnection, AssertSqlSafe};

use super::{Deed, PATIENCE, Result, Store, StoreError, Write, changes, fleet};
use crate::model::Id;

/// Rows in one statement. Both databases limit the number of values that it may bind.
pub(super) const CHUNK: usize = 500;
/// The slowest rate of writing, in bytes a second, that is not taken for a hang.
const SLOWEST: f64 = 1e6;

impl Store {
    pub async fn write(&self, deed: &Deed, write: &Write) -> Result<()> {
        let work = async {
            let mut transaction = self.database.begin().await?;
            write_rows(&mut transaction, deed, write).await?;
            Ok(transaction.commit().await?)
        };
        self.database.attempt(time_for(write.bytes()), work).await
    }

    pub async fn create(&self, network: &Id, write: &Write) -> Result<Deed> {
        let work = async {
            // This fails if the database has been taken over.
            let drawn = self.draw_epoch().await?;
            let deed = Deed {
                network: network.clone(),
                epoch: if self.member.is_some() { drawn } else { self.epoch },
            };
            let mut transaction = self.database.begin().await?;
            if self.member.is_none() {
                // An earlier attempt that seemed to fail may have left it. A fleet adopts such a one.
                delete_rows(&mut transaction, &deed).await?;
            }
            let insert = sqlx::query(
                "INSERT INTO networks VALUES ($1, $2, 0, 0, NULL) ON CONFLICT (name) DO NOTHING",
            );
            if insert
                .bind(&**network)
                .bind(deed.epoch)
                .execute(&mut *transaction)
                .await?
                .rows_affected()
                == 0
            {
                return Err(StoreError::Exists);
            }
            write_rows(&mut transaction, &deed, write).await?;
            let expiry = if self.member.is_some() { fleet::expiry() } else { "0".into() };
            let lease = sqlx::query(AssertSqlSafe(format!(
                "INSERT INTO ownerships VALUES ($1, $2, $3, {expiry})"
            )));
            lease
                .bind(&**network)
                .bind(deed.epoch)
                .bind(self.url())
                .execute(&mut *transaction)
                .await?;
            transaction.commit().await?;
            Ok(deed)
        };
        self.database.attempt(time_for(write.bytes()), work).await
    }

    /// It succeeds if an earlier attempt, which seemed to fail, has done the work.
    pub async fn delete(&self, deed: &Deed) -> Result<()> {
        let work = async {
            let mut transaction = self.database.begin().await?;
            delete_rows(&mut transaction, deed).await?;
            let left =
                sqlx::query("SELECT name FROM networks WHERE name = $1").bind(&*deed.network);
            if left.fetch_optional(&mut *transaction).await?.is_some() {
                return Err(StoreError::Deposed);
            }
            Ok(transaction.commit().await?)
        };
        self.database.attempt(15 * PATIENCE, work).await
    }
}

async fn delete_rows(database: &mut AnyConnection, deed: &Deed) -> Result<()> {
    let delete = sqlx::query("DELETE FROM networks WHERE name = $1 AND epoch = $2");
    Ok(delete.bind(&*deed.network).bind(deed.epoch).execute(database).await.map(drop)?)
}

pub(super) async fn fence(database: &mut AnyConnection, deed: &Deed, revision: u64) -> Result<()> {
    let fence = sqlx::query(
        "UPDATE networks SET revision = CASE WHEN revision < $1 THEN $1 ELSE revision END WHERE name = $2 AND epoch = $3",
    );
    let fence = fence.bind(revision as i64).bind(&*deed.network).bind(deed.epoch);
    if fence.execute(database).await?.rows_affected() > 0 {
        Ok(())
    } else {
        Err(StoreError::Deposed)
    }
}

async fn write_rows(database: &mut AnyConnection, deed: &Deed, write: &Write) -> Result<()> {
    let network = &*deed.network;
    fence(database, deed, write.revision).await?;
    if write.version.is_some() || write.settings.is_some() {
        let update = sqlx::query(
            "UPDATE networks SET version = COALESCE($1, version), body = COALESCE($2, body) WHERE name = $3",
        );
        let update =
            update.bind(write.version.map(|version| version as i64)).bind(write.settings.clone());
        update.bind(network).execute(&mut *database).await?;
    }
    for (table, rows) in &write.puts {
        for rows in rows.chunks(CHUNK) {
            let values = list(rows.len(), |n| format!("($1, ${}, ${})", 2 * n + 2, 2 * n + 3));
            let sql = format!(
                "INSERT INTO {table} (network, id, body) VALUES {values} \
                     ON CONFLICT (network, id) DO UPDATE SET body = excluded.body"
            );
            let query = sqlx::query(AssertSqlSafe(sql)).bind(network);
            let query = rows.iter().fold(query, |query, (id, body)| query.bind(&**id).bind(body));
            query.execute(&mut *database).await?;
        }
    }
    for (table, ids) in &write.removals {
        for ids in ids.chunks(CHUNK) {
            let values = list(ids.len(), |n| format!("${}", n + 2));
            let sql = format!("DELETE FROM {table} WHERE network = $1 AND id IN ({values})");
            let query = sqlx::query(AssertSqlSafe(sql)).bind(network);
            ids.iter().fold(query, |query, id| query.bind(&**id)).execute(&mut *database).await?;
        }
    }
    changes::append(database, network, &write.changes).await
}

pub(super) fn list(length: usize, item: impl Fn(usize) -> String) -> String {
    (0..length).map(item).collect::<Vec<_>>().join(", ")
}

pub(super) fn time_for(bytes: usize) -> Duration {
    PATIENCE + Duration::from_secs_f64(bytes as f64 / SLOWEST)
}
