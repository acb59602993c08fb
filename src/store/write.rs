//! The transactions that change a network.
//!
//! Each first checks its fence, which locks the network's row. So a deposed server writes nothing, and
//! a write that timed out cannot land after the one that repairs it.

use std::time::Duration;

use sqlx::AssertSqlSafe;

use super::{
    changes::{self, LogEntry, LogRow},
    database::TIMEOUT,
    error::{Result, StoreError},
    fleet, guard,
    owner::{Fence, Store},
    rows,
    transaction::Transaction,
    upsert::{self, Row},
};
use crate::{
    control::{Batch, Edit},
    model::{Id, Subject},
};

/// A write that is slower than this many bytes a second is taken to have hung.
const MIN_THROUGHPUT: f64 = 1e6;

/// The contents of one transaction, encoded.
#[derive(Default)]
pub(crate) struct Write {
    revision: u64,
    settings: Option<String>,
    version: Option<u64>,
    log: Vec<LogRow>,
    /// The rows of the changes that wait for this transaction.
    planned: Vec<Row>,
    /// Rows that memory already has: releases, reported capacities, and repairs after a failure.
    unsaved: Vec<Row>,
    /// Some row has a key that release 0.1.0 does not know.
    pub(super) needs_guard: bool,
}

impl Write {
    /// `version` is that of the configuration, and is needed only if the stored one may differ.
    pub fn new(batch: &Batch, revision: u64, version: Option<u64>, log: Vec<LogEntry>) -> Self {
        let log = log.into_iter().map(LogEntry::encode).collect();
        let mut write = Self { revision, version, log, ..Self::default() };
        let rows = batch.rows();
        write.needs_guard = rows.iter().any(|row| guard::is_needed_by(row));
        let first_planned = rows.len() - batch.planned().len();
        for (index, row) in rows.into_iter().enumerate() {
            let (table, id, body) = match row {
                Edit::Settings(settings) => {
                    write.settings = Some(rows::write_settings(settings));
                    continue;
                }
                Edit::Link(id, record) => ("links", id, record.as_deref().map(rows::write_link)),
                Edit::Group(id, group) => {
                    ("listed_groups", id, group.as_ref().map(rows::write_group))
                }
                Edit::Override(Subject::Link(id), new) => {
                    ("link_overrides", id, new.as_deref().map(rows::write_override))
                }
                Edit::Override(Subject::Group(id), new) => {
                    ("group_overrides", id, new.as_deref().map(rows::write_override))
                }
                Edit::Holder(id, record) => {
                    ("holders", id, record.as_deref().map(rows::write_holder))
                }
                Edit::Source(id, record) => {
                    ("sources", id, record.as_ref().map(rows::write_source))
                }
            };
            let rows = if index < first_planned { &mut write.unsaved } else { &mut write.planned };
            rows.push(Row { table, id: id.clone(), body });
        }
        write
    }

    pub(super) fn unsaved(&self) -> &[Row] {
        &self.unsaved
    }

    /// A rough size, from which the time limit follows.
    pub(super) fn bytes(&self) -> usize {
        let size = |row: &Row| row.id.len() + row.body.as_ref().map_or(100, String::len);
        let rows = self.planned.iter().chain(&self.unsaved).map(size);
        rows.chain(self.log.iter().map(|row| row.body.len() + 1000)).sum()
    }
}

impl Store {
    /// An unsaved row that the database rejects is left as it was stored. Nobody waits for it, and it
    /// would otherwise fail every later write.
    pub async fn write(&self, fence: &Fence, write: &Write) -> Result<()> {
        let (network, limit) = (&*fence.network, time_for(write.bytes()));
        if write.needs_guard {
            self.guard(fence).await?;
        }
        let whole = async {
            let mut transaction = self.database.begin().await?;
            write_rows(&mut transaction, fence, write).await?;
            upsert::all(&mut transaction, network, &write.unsaved).await?;
            Ok(transaction.commit().await?)
        };
        match self.database.attempt(limit, whole).await {
            Err(StoreError::Rejected(_)) if !write.unsaved.is_empty() => {}
            result => return result,
        }
        let sifted = async {
            let mut transaction = self.database.begin().await?;
            write_rows(&mut transaction, fence, write).await?;
            upsert::all_but_rejected(&mut transaction, network, &write.unsaved).await?;
            Ok(transaction.commit().await?)
        };
        self.database.attempt(4 * limit, sifted).await
    }

    /// Creates a network that this server owns, with `write` as its first transaction.
    pub async fn create(&self, network: &Id, write: &Write) -> Result<Fence> {
        let work = async {
            // This fails if the database has been taken over.
            let drawn = self.draw_epochs(1).await?;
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
                .execute(&mut transaction)
                .await?
                .rows_affected()
                == 0
            {
                return Err(StoreError::Exists);
            }
            write_rows(&mut transaction, &fence, write).await?;
            upsert::all(&mut transaction, network, &write.unsaved).await?;
            let expiry = if self.is_member() { fleet::expiry() } else { "0".into() };
            let ownership = sqlx::query(AssertSqlSafe(format!(
                "INSERT INTO ownerships VALUES ($1, $2, $3, {expiry}, NULL)"
            )));
            ownership
                .bind(&**network)
                .bind(fence.epoch)
                .bind(self.url())
                .execute(&mut transaction)
                .await?;
            if write.needs_guard && self.is_member() {
                guard::set_if_allowed(&mut transaction, network).await?;
            }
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
            if left.fetch_optional(&mut transaction).await?.is_some() {
                return Err(StoreError::Deposed);
            }
            Ok(transaction.commit().await?)
        };
        self.database.attempt(15 * TIMEOUT, work).await
    }
}

async fn delete_rows(transaction: &mut Transaction, fence: &Fence) -> Result<()> {
    let delete = sqlx::query("DELETE FROM networks WHERE name = $1 AND epoch = $2");
    Ok(delete.bind(&*fence.network).bind(fence.epoch).execute(transaction).await.map(drop)?)
}

/// Fails if this server no longer owns the network. Otherwise it locks the network's row, and raises
/// the stored revision to `revision`.
pub(super) async fn check_fence(
    transaction: &mut Transaction,
    fence: &Fence,
    revision: u64,
) -> Result<()> {
    let update = sqlx::query(
        "UPDATE networks SET revision = CASE WHEN revision < $1 THEN $1 ELSE revision END WHERE name = $2 AND epoch = $3",
    );
    let update = update.bind(revision as i64).bind(&*fence.network).bind(fence.epoch);
    if update.execute(transaction).await?.rows_affected() > 0 {
        Ok(())
    } else {
        Err(StoreError::Deposed)
    }
}

/// Writes all but the unsaved rows.
pub(super) async fn write_rows(
    transaction: &mut Transaction,
    fence: &Fence,
    write: &Write,
) -> Result<()> {
    let network = &*fence.network;
    check_fence(transaction, fence, write.revision).await?;
    if write.version.is_some() || write.settings.is_some() {
        let update = sqlx::query(
            "UPDATE networks SET version = COALESCE($1, version), body = COALESCE($2, body) WHERE name = $3",
        );
        let update =
            update.bind(write.version.map(|version| version as i64)).bind(write.settings.clone());
        update.bind(network).execute(&mut *transaction).await?;
    }
    upsert::all(transaction, network, &write.planned).await?;
    changes::append(transaction, network, &write.log).await
}

/// The time limit for writing so many bytes.
pub(super) fn time_for(bytes: usize) -> Duration {
    TIMEOUT + Duration::from_secs_f64(bytes as f64 / MIN_THROUGHPUT)
}
