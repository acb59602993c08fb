//! Transactions. Each first checks that this server is still the owner, and so locks the row that
//! says so: a write that timed out cannot land after the one that repairs it.

use std::time::Duration;

use sqlx::{AnyConnection, AssertSqlSafe};

use super::{PATIENCE, Store, StoreError, Write, within};
use crate::model::Id;

/// Rows in one statement. Both databases limit the number of values that it may bind.
const CHUNK: usize = 500;
/// The slowest rate of writing, in bytes a second, that is not taken for a hang.
const SLOWEST: f64 = 1e6;

impl Store {
    pub async fn write(&self, network: &Id, write: &Write) -> Result<(), StoreError> {
        within(time_for(write), async {
            let mut transaction = self.pool.begin().await?;
            self.write_rows(&mut transaction, network, write).await?;
            Ok(transaction.commit().await?)
        })
        .await
    }

    /// Replaces whatever an earlier attempt, which seemed to fail, has left under this name.
    pub async fn create(&self, network: &Id, write: &Write) -> Result<(), StoreError> {
        within(time_for(write), async {
            let mut transaction = self.pool.begin().await?;
            self.delete_rows(&mut transaction, network).await?;
            sqlx::query("INSERT INTO networks (name, epoch, revision) VALUES ($1, $2, 0)")
                .bind(&**network)
                .bind(self.epoch)
                .execute(&mut *transaction)
                .await?;
            self.write_rows(&mut transaction, network, write).await?;
            Ok(transaction.commit().await?)
        })
        .await
    }

    pub async fn delete(&self, network: &Id) -> Result<(), StoreError> {
        within(12 * PATIENCE, async {
            let mut transaction = self.pool.begin().await?;
            self.delete_rows(&mut transaction, network).await?;
            Ok(transaction.commit().await?)
        })
        .await
    }

    async fn delete_rows(
        &self,
        database: &mut AnyConnection,
        network: &str,
    ) -> Result<(), StoreError> {
        let fence = sqlx::query("UPDATE owner SET epoch = epoch WHERE epoch = $1").bind(self.epoch);
        if fence.execute(&mut *database).await?.rows_affected() == 0 {
            return Err(StoreError::Deposed);
        }
        sqlx::query("DELETE FROM networks WHERE name = $1").bind(network).execute(database).await?;
        Ok(())
    }

    async fn write_rows(
        &self,
        database: &mut AnyConnection,
        network: &str,
        write: &Write,
    ) -> Result<(), StoreError> {
        let fence = sqlx::query(
            "UPDATE networks SET revision = $1, body = COALESCE($2, body) WHERE name = $3 AND epoch = $4",
        );
        let fence = fence.bind(write.revision as i64).bind(write.settings.clone()).bind(network);
        if fence.bind(self.epoch).execute(&mut *database).await?.rows_affected() == 0 {
            return Err(StoreError::Deposed);
        }
        for (table, rows) in &write.puts {
            for rows in rows.chunks(CHUNK) {
                let values = list(rows.len(), |n| format!("($1, ${}, ${})", 2 * n + 2, 2 * n + 3));
                let sql = format!(
                    "INSERT INTO {table} (network, id, body) VALUES {values} \
                     ON CONFLICT (network, id) DO UPDATE SET body = excluded.body"
                );
                let query = sqlx::query(AssertSqlSafe(sql)).bind(network);
                let query =
                    rows.iter().fold(query, |query, (id, body)| query.bind(&**id).bind(body));
                query.execute(&mut *database).await?;
            }
        }
        for (table, ids) in &write.removals {
            for ids in ids.chunks(CHUNK) {
                let values = list(ids.len(), |n| format!("${}", n + 2));
                let sql = format!("DELETE FROM {table} WHERE network = $1 AND id IN ({values})");
                let query = sqlx::query(AssertSqlSafe(sql)).bind(network);
                ids.iter()
                    .fold(query, |query, id| query.bind(&**id))
                    .execute(&mut *database)
                    .await?;
            }
        }
        if let Some(body) = &write.checkpoint {
            let query = sqlx::query(
                "INSERT INTO checkpoints (network, body) VALUES ($1, $2) \
                 ON CONFLICT (network) DO UPDATE SET body = excluded.body",
            );
            query.bind(network).bind(body).execute(database).await?;
        }
        Ok(())
    }
}

fn list(length: usize, item: impl Fn(usize) -> String) -> String {
    (0..length).map(item).collect::<Vec<_>>().join(", ")
}

fn time_for(write: &Write) -> Duration {
    PATIENCE + Duration::from_secs_f64(write.bytes() as f64 / SLOWEST)
}
