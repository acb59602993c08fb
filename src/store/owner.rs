//! The owner row, which keeps a second server out.
//!
//! It is a row and not a lock, so it holds while the database restarts and through any pooler.

use sqlx::AssertSqlSafe;

use super::{Database, Deed, PATIENCE, Result, Store, StoreError, corrupt, fleet::NOW};
use crate::model::Id;

/// A new owner skips this many revisions. Its predecessor cannot have issued so many since its last
/// write, so revisions grow across restarts with no write for each.
pub(super) const REVISION_LEAP: i64 = 10_000_000_000;
/// What the owner row says while a fleet has the database. No id holds a control character.
const FLEET: &str = "\t--ha";

pub(crate) enum Claimant {
    /// With its name.
    Alone(Id),
    /// With its URL.
    Member(Id),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Takeover {
    /// The database was new, its last server left cleanly, or this one joins its fleet.
    Vacant,
    /// Its last server crashed, or is still running.
    Occupied,
}

/// What a server looks at every second or so.
pub(crate) struct Pulse {
    pub is_deposed: bool,
    pub tokens_version: i64,
}

impl Store {
    pub async fn claim(
        database: Database,
        claimant: Claimant,
        by_force: bool,
    ) -> Result<(Self, Takeover)> {
        let (instance, member) = match &claimant {
            Claimant::Alone(name) => (&**name, None),
            Claimant::Member(url) if database.is_postgres() => (FLEET, Some(url.clone())),
            Claimant::Member(_) => return Err(StoreError::NotShareable),
        };
        let mut transaction = database.begin().await?;
        let (owner, epoch, new_epoch): (Option<String>, i64, i64) = sqlx::query_as(
            "UPDATE owner SET last_epoch = last_epoch + 1 RETURNING instance, epoch, last_epoch",
        )
        .fetch_one(&mut *transaction)
        .await?;
        let refusal = match owner.as_deref() {
            Some(FLEET) if member.is_some() => {
                transaction.commit().await?;
                return Ok((Self { database, epoch, member }, Takeover::Vacant));
            }
            Some(FLEET) if database.is_postgres() => {
                let sql =
                    AssertSqlSafe(format!("SELECT url FROM servers WHERE expires > {NOW} LIMIT 1"));
                let live: Option<String> =
                    sqlx::query_scalar(sql).fetch_optional(&mut *transaction).await?;
                live.map(|url| format!("servers that run with --ha, such as {url:?}"))
            }
            owner => owner
                .filter(|owner| *owner != instance)
                .map(|owner| format!("the server {owner:?}")),
        };
        if let Some(owner) = refusal.filter(|_| !by_force) {
            transaction.rollback().await?;
            return Err(StoreError::Owned(owner));
        }
        sqlx::query("UPDATE owner SET instance = $1, epoch = $2")
            .bind(instance)
            .bind(new_epoch)
            .execute(&mut *transaction)
            .await?;
        sqlx::query("UPDATE networks SET epoch = $1, revision = revision + $2")
            .bind(new_epoch)
            .bind(REVISION_LEAP)
            .execute(&mut *transaction)
            .await?;
        transaction.commit().await?;
        let takeover = if owner.is_some() { Takeover::Occupied } else { Takeover::Vacant };
        Ok((Self { database, epoch: new_epoch, member }, takeover))
    }

    /// A server that runs alone owns every network.
    pub async fn deeds(&self) -> Result<Vec<Deed>> {
        let names: Vec<String> = sqlx::query_scalar("SELECT name FROM networks")
            .fetch_all(&self.database.pool())
            .await?;
        let deed = |name: &String| match Id::new(name) {
            Ok(network) => Ok(Deed { network, epoch: self.epoch }),
            Err(invalid) => Err(corrupt("networks", name, name, invalid.into())),
        };
        names.iter().map(deed).collect()
    }

    pub async fn pulse(&self) -> Result<Pulse> {
        let read = async {
            let query = sqlx::query_as("SELECT epoch, tokens_version FROM owner");
            let (epoch, tokens_version): (i64, i64) =
                query.fetch_one(&self.database.pool()).await?;
            Ok(Pulse { is_deposed: epoch > self.epoch, tokens_version })
        };
        self.database.attempt(PATIENCE, read).await
    }

    /// Lets any other server start.
    pub async fn leave(&self) -> Result<()> {
        let vacate = match &self.member {
            None => {
                sqlx::query("UPDATE owner SET instance = NULL WHERE epoch = $1").bind(self.epoch)
            }
            Some(url) => sqlx::query(AssertSqlSafe(format!(
                "UPDATE servers SET expires = {NOW} WHERE url = $1"
            )))
            .bind(&**url),
        };
        vacate.execute(&self.database.pool()).await?;
        Ok(())
    }
}
