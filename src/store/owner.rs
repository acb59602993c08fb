//! The owner row, which keeps a second server out.
//!
//! It is a row and not a lock, so it holds while the database restarts and through any pooler.

use sqlx::AnyPool;

use super::{PATIENCE, Store, StoreError, within};
use crate::model::Id;

/// A new owner skips this many revisions. Its predecessor cannot have issued so many since its last
/// write, so revisions grow across restarts with no write for each.
const REVISION_LEAP: i64 = 10_000_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Takeover {
    /// The database was new, or its last server left cleanly.
    Vacant,
    /// Its last server crashed, or is still running.
    Occupied,
}

impl Store {
    pub(super) async fn claim(
        pool: AnyPool,
        instance: &Id,
        by_force: bool,
    ) -> Result<(Self, Takeover), StoreError> {
        let mut transaction = pool.begin().await?;
        let (owner, epoch): (Option<String>, i64) =
            sqlx::query_as("UPDATE owner SET epoch = epoch + 1 RETURNING instance, epoch")
                .fetch_one(&mut *transaction)
                .await?;
        let takeover = match owner {
            None => Takeover::Vacant,
            Some(owner) if by_force || owner == **instance => Takeover::Occupied,
            Some(owner) => {
                transaction.rollback().await?;
                return Err(StoreError::Owned(owner));
            }
        };
        sqlx::query("UPDATE owner SET instance = $1")
            .bind(&**instance)
            .execute(&mut *transaction)
            .await?;
        sqlx::query("UPDATE networks SET epoch = $1, revision = revision + $2")
            .bind(epoch)
            .bind(REVISION_LEAP)
            .execute(&mut *transaction)
            .await?;
        transaction.commit().await?;
        Ok((Self { pool, epoch }, takeover))
    }

    /// False also when the database cannot say.
    pub async fn is_deposed(&self) -> bool {
        let epoch = sqlx::query_scalar::<_, i64>("SELECT epoch FROM owner").fetch_one(&self.pool);
        within(PATIENCE, async { Ok(epoch.await?) }).await.is_ok_and(|epoch| epoch > self.epoch)
    }

    /// Lets any other server start.
    pub async fn leave(&self) -> Result<(), StoreError> {
        let vacate =
            sqlx::query("UPDATE owner SET instance = NULL WHERE epoch = $1").bind(self.epoch);
        vacate.execute(&self.pool).await?;
        self.pool.close().await;
        Ok(())
    }
}
