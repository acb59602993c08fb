//! Storing a network anew from memory, when the database has lost it. That happens after a failover
//! to a replica that was behind.

use super::{
    error::{Result, StoreError},
    guard,
    owner::{Fence, Store},
    upsert,
    write::{self, Write},
};

/// The database may also have forgotten epochs that are still in use, so this many are skipped.
const EPOCH_LEAP: i64 = 1_000_000;

impl Store {
    /// Replaces whatever is stored of a network with `whole`, and leaves it to be taken over.
    ///
    /// It fails with [`StoreError::Deposed`] if the database is another server's. In a fleet it fails
    /// with [`StoreError::Exists`] if the network is still there, since any server may be running it.
    pub async fn restore(&self, fence: &Fence, whole: &Write) -> Result<()> {
        let (network, limit) = (&*fence.network, 2 * write::time_for(whole.bytes()));
        let work = async {
            self.reassert_claim(fence.epoch + EPOCH_LEAP).await?;
            let mut transaction = self.database.begin().await?;
            let on_conflict = if self.is_member() {
                "NOTHING"
            } else {
                // A successor has raised the network's epoch above the one that this server has drawn.
                "UPDATE SET epoch = $2 WHERE networks.epoch <= $2"
            };
            let sql = format!(
                "INSERT INTO networks VALUES ($1, $2, 0, 0, NULL) ON CONFLICT (name) DO {on_conflict}"
            );
            let insert = sqlx::query(sqlx::AssertSqlSafe(sql)).bind(network).bind(fence.epoch);
            if insert.execute(&mut transaction).await?.rows_affected() == 0 {
                return Err(if self.is_member() {
                    StoreError::Exists
                } else {
                    StoreError::Deposed
                });
            }
            // The log of changes goes too. With a gap in it, it would misstate every earlier version.
            for statement in [
                "DELETE FROM links WHERE network = $1",
                "DELETE FROM listed_groups WHERE network = $1",
                "DELETE FROM link_overrides WHERE network = $1",
                "DELETE FROM group_overrides WHERE network = $1",
                "DELETE FROM holders WHERE network = $1",
                "DELETE FROM sources WHERE network = $1",
                "DELETE FROM changes WHERE network = $1",
                "INSERT INTO ownerships VALUES ($1, 0, '', 0, NULL) ON CONFLICT DO NOTHING",
            ] {
                sqlx::query(statement).bind(network).execute(&mut transaction).await?;
            }
            if whole.needs_guard && self.is_member() {
                guard::set(&mut transaction, network).await?;
            }
            write::write_rows(&mut transaction, fence, whole).await?;
            upsert::all(&mut transaction, network, whole.unsaved()).await?;
            Ok(transaction.commit().await?)
        };
        self.database.attempt(limit, work).await
    }
}
