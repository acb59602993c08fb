//! Keeping servers of release 0.1.0 away from groups, priorities, uses, schedules, overrides and links' own units.
//!
//! Such a server would run a network without them. It cannot start on a database that has been migrated, but
//! in a fleet it may have been running since before. So a network may begin to use those keys only once no such
//! server is alive. Its ownership is then *guarded*, which stops one that was merely paused from claiming it.

use sqlx::AssertSqlSafe;

use super::{
    database::{NOW, TIMEOUT},
    error::{Result, StoreError},
    owner::{Fence, Store},
    transaction::Transaction,
};
use crate::control::Edit;

/// The number of the last migration, which a server states in its row of `servers`.
pub(super) const FORMAT: i64 = 2;

/// Whether a row has a key that release 0.1.0 does not know.
pub(super) fn is_needed_by(row: &Edit) -> bool {
    match row {
        Edit::Link(_, Some(record)) => {
            record.link.unit.is_some() || !record.link.schedule.is_empty()
        }
        Edit::Group(_, Some(_)) | Edit::Override(_, Some(_)) => true,
        Edit::Source(_, Some(record)) => record.source.policy.is_some(),
        _ => false,
    }
}

/// Guards a network's ownership, and says whether it was not guarded before.
pub(super) async fn set(transaction: &mut Transaction, network: &str) -> Result<bool> {
    let update = sqlx::query(
        "UPDATE ownerships SET guarded_epoch = epoch WHERE network = $1 AND guarded_epoch IS NULL",
    );
    Ok(update.bind(network).execute(transaction).await?.rows_affected() > 0)
}

/// Guards a network's ownership, unless that is new and a server of release 0.1.0 is alive.
pub(super) async fn set_if_allowed(transaction: &mut Transaction, network: &str) -> Result<()> {
    if !set(transaction, network).await? {
        return Ok(());
    }
    let sql =
        format!("SELECT url FROM servers WHERE format < {FORMAT} AND expires > {NOW} ORDER BY url");
    let older = sqlx::query_scalar(AssertSqlSafe(sql)).fetch_optional(transaction).await?;
    older.map_or(Ok(()), |url| Err(StoreError::OlderServer(url)))
}

impl Store {
    /// Guards a network before a write that needs it. That is a transaction of its own, since a long write
    /// that kept the ownership's row locked would hold up its renewal.
    pub(super) async fn guard(&self, fence: &Fence) -> Result<()> {
        if !self.is_member() || self.guarded.epochs().get(&fence.network) == Some(&fence.epoch) {
            return Ok(());
        }
        let work = async {
            let mut transaction = self.database.begin().await?;
            set_if_allowed(&mut transaction, &fence.network).await?;
            Ok(transaction.commit().await?)
        };
        self.database.attempt(TIMEOUT, work).await?;
        self.guarded.epochs().insert(fence.network.clone(), fence.epoch);
        Ok(())
    }
}
