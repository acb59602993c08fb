//! The transactions that change a network.
//!
//! Each first checks its fence, which locks the network's row. So a deposed server writes nothing, and
//! a write that timed out cannot land after the one that repairs it.

use std::{collections::BTreeMap, time::Duration};

use sqlx::{AnyConnection, AssertSqlSafe};

use super::{
    changes::{self, LogEntry, LogRow},
    database::TIMEOUT,
    error::{Result, StoreError},
    fleet,
    owner::{Fence, Store},
    rows,
};
use crate::{
    control::{Batch, Edit},
    model::Id,
};

/// The most rows in one statement. Both databases limit the number of values that it may bind.
pub(super) const CHUNK: usize = 500;
/// A write that is slower than this many bytes a second is taken to have hung.
const MIN_THROUGHPUT: f64 = 1e6;

/// The contents of one transaction, encoded.
#[derive(Default)]
pub(crate) struct Write {
    revision: u64,
    settings: Option<String>,
    version: Option<u64>,
    log: Vec<LogRow>,
    /// The rows to insert or replace, by table.
    puts: BTreeMap<&'static str, Vec<Row>>,
    /// The ids of the rows to delete, by table.
    removals: BTreeMap<&'static str, Vec<Id>>,
}

struct Row {
    id: Id,
    body: String,
}

impl Write {
    /// `version` is that of the configuration, and is needed only if the stored one may differ.
    pub fn new(batch: &Batch, revision: u64, version: Option<u64>, log: Vec<LogEntry>) -> Self {
        let log = log.into_iter().map(LogEntry::encode).collect();
        let mut write = Self { revision, version, log, ..Self::default() };
        for row in batch.rows() {
            let (table, id, body) = match row {
                Edit::Settings(settings) => {
                    write.settings = Some(rows::write_settings(settings));
                    continue;
                }
                Edit::Link(id, record) => ("links", id, record.as_ref().map(rows::write_link)),
                Edit::Holder(id, record) => {
                    ("holders", id, record.as_ref().map(rows::write_holder))
                }
                Edit::Source(id, record) => {
                    ("sources", id, record.as_ref().map(rows::write_source))
                }
            };
            match body {
                Some(body) => {
                    write.puts.entry(table).or_default().push(Row { id: id.clone(), body })
                }
                None => write.removals.entry(table).or_default().push(id.clone()),
            }
        }
        write
    }

    /// A rough size, from which the time limit follows.
    fn bytes(&self) -> usize {
        let puts = self.puts.values().flatten().map(|row| row.id.len() + row.body.len());
        let removals = self.removals.values().flatten().map(|id| id.len() + 100);
        puts.chain(removals).chain(self.log.iter().map(|row| row.body.len() + 1000)).sum()
    }
}

impl Store {
    pub async fn write(&self, fence: &Fence, write: &Write) -> Result<()> {
        let work = async {
            let mut transaction = self.database.begin().await?;
            write_rows(&mut transaction, fence, write).await?;
            Ok(transaction.commit().await?)
        };
        self.database.attempt(time_for(write.bytes()), work).await
    }

    /// Creates a network that this server owns, with `write` as its first transaction.
    pub async fn create(&self, network: &Id, write: &Write) -> Result<Fence> {
        let work = async {
            // This fails if the database has been taken over.
            let drawn = self.draw_epoch().await?;
            let fence = Fence {
                network: network.clone(),
                epoch: if self.is_member() { drawn } else { self.epoch },
            };
            let mut transaction = self.database.begin().await?;
            if !self.is_member() {
                // An earlier attempt that seemed to fail may have created the network. A fleet would
                // adopt it, but a server that runs alone has to remove it.
                delete_rows(&mut transaction, &fence).await?;
            }
            let insert = sqlx::query(
                "INSERT INTO networks VALUES ($1, $2, 0, 0, NULL) ON CONFLICT (name) DO NOTHING",
            );
            if insert
                .bind(&**network)
                .bind(fence.epoch)
                .execute(&mut *transaction)
                .await?
                .rows_affected()
                == 0
            {
                return Err(StoreError::Exists);
            }
            write_rows(&mut transaction, &fence, write).await?;
            let expiry = if self.is_member() { fleet::expiry() } else { "0".into() };
            let ownership = sqlx::query(AssertSqlSafe(format!(
                "INSERT INTO ownerships VALUES ($1, $2, $3, {expiry})"
            )));
            ownership
                .bind(&**network)
                .bind(fence.epoch)
                .bind(self.url())
                .execute(&mut *transaction)
                .await?;
            transaction.commit().await?;
            Ok(fence)
        };
        self.database.attempt(time_for(write.bytes()), work).await
    }

    /// Deletes a network. It also succeeds if an earlier attempt that seemed to fail has done so.
    pub async fn delete(&self, fence: &Fence) -> Result<()> {
        let work = async {
            let mut transaction = self.database.begin().await?;
            delete_rows(&mut transaction, fence).await?;
            let left =
                sqlx::query("SELECT name FROM networks WHERE name = $1").bind(&*fence.network);
            if left.fetch_optional(&mut *transaction).await?.is_some() {
                return Err(StoreError::Deposed);
            }
            Ok(transaction.commit().await?)
        };
        self.database.attempt(15 * TIMEOUT, work).await
    }
}

async fn delete_rows(database: &mut AnyConnection, fence: &Fence) -> Result<()> {
    let delete = sqlx::query("DELETE FROM networks WHERE name = $1 AND epoch = $2");
    Ok(delete.bind(&*fence.network).bind(fence.epoch).execute(database).await.map(drop)?)
}

/// Fails if this server no longer owns the network. Otherwise it locks the network's row, and raises
/// the stored revision to `revision`.
pub(super) async fn check_fence(
    database: &mut AnyConnection,
    fence: &Fence,
    revision: u64,
) -> Result<()> {
    let update = sqlx::query(
        "UPDATE networks SET revision = CASE WHEN revision < $1 THEN $1 ELSE revision END WHERE name = $2 AND epoch = $3",
    );
    let update = update.bind(revision as i64).bind(&*fence.network).bind(fence.epoch);
    if update.execute(database).await?.rows_affected() > 0 {
        Ok(())
    } else {
        Err(StoreError::Deposed)
    }
}

async fn write_rows(database: &mut AnyConnection, fence: &Fence, write: &Write) -> Result<()> {
    let network = &*fence.network;
    check_fence(database, fence, write.revision).await?;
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
            let query =
                rows.iter().fold(query, |query, Row { id, body }| query.bind(&**id).bind(body));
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
    changes::append(database, network, &write.log).await
}

/// Joins `length` items with commas.
pub(super) fn list(length: usize, item: impl Fn(usize) -> String) -> String {
    (0..length).map(item).collect::<Vec<_>>().join(", ")
}

/// The time limit for writing so many bytes.
pub(super) fn time_for(bytes: usize) -> Duration {
    TIMEOUT + Duration::from_secs_f64(bytes as f64 / MIN_THROUGHPUT)
}
