//! Claiming the database. The one row of the table `owner` names the server that has it, or says
//! that a fleet has, and so keeps other servers out.
//!
//! It is a row and not a lock, so it holds while the database restarts and through any pooler.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use sqlx::AssertSqlSafe;

use super::{
    database::{Database, NOW, TIMEOUT},
    directory,
    error::{Result, StoreError, corrupt},
};
use crate::{model::Id, ownership::TERM};

/// A new owner skips this many revisions. Its predecessor cannot have issued so many since its last
/// write, so revisions grow across restarts with no write for each.
pub(super) const REVISION_LEAP: i64 = 10_000_000_000;
/// What the owner row says while a fleet has the database. It cannot be a server's name, since no
/// id holds a control character.
const FLEET: &str = "\t--ha";

/// A database that this server has claimed, alone or as a member of a fleet.
#[derive(Clone)]
pub(crate) struct Store {
    pub(super) database: Database,
    /// The number of the claim. A later claim has a higher one, and deposes this server.
    pub(super) epoch: i64,
    identity: ServerIdentity,
    pub(super) guarded: Guarded,
}

/// The networks that are known to be [guarded](super::guard), each with the epoch at which that was so.
#[derive(Clone, Default)]
pub(super) struct Guarded(Arc<Mutex<HashMap<Id, i64>>>);

impl Guarded {
    pub fn epochs(&self) -> MutexGuard<'_, HashMap<Id, i64>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The fencing token for one network. A write succeeds only while the network's row has this epoch.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fence {
    pub network: Id,
    pub epoch: i64,
}

/// How the database knows a server.
#[derive(Clone)]
pub(crate) enum ServerIdentity {
    Alone { name: Id },
    Member { url: Id },
}

impl ServerIdentity {
    /// What the owner row says while this server has the database.
    fn instance(&self) -> &str {
        match self {
            Self::Alone { name } => name,
            Self::Member { .. } => FLEET,
        }
    }
}

/// What a claim has found out about the server that had the database before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Predecessor {
    /// The database is new, its last server left cleanly, or this server has joined its fleet.
    Gone,
    /// It did not leave cleanly. It has crashed, or is still running.
    Unknown,
}

/// What a server reads from the owner row every second or so.
pub(crate) struct Heartbeat {
    pub is_deposed: bool,
    /// It rises whenever a token is created or revoked.
    pub tokens_version: i64,
}

impl Store {
    /// Takes the database, or joins the fleet that has it. If it belongs to someone else, the claim is
    /// refused unless it is made `by_force`.
    pub async fn claim(
        database: Database,
        identity: ServerIdentity,
        by_force: bool,
    ) -> Result<(Self, Predecessor)> {
        let claim = Self::claim_now(database.clone(), identity, by_force);
        database.attempt(8 * TIMEOUT, claim).await
    }

    async fn claim_now(
        database: Database,
        identity: ServerIdentity,
        by_force: bool,
    ) -> Result<(Self, Predecessor)> {
        let instance = identity.instance();
        if instance == FLEET && !database.is_postgres() {
            return Err(StoreError::NotShareable);
        }
        let mut transaction = database.begin().await?;
        let (owner, epoch, new_epoch): (Option<String>, i64, i64) = sqlx::query_as(
            "UPDATE owner SET last_epoch = last_epoch + 1 RETURNING instance, epoch, last_epoch",
        )
        .fetch_one(&mut transaction)
        .await?;
        let refusal = match owner.as_deref() {
            Some(FLEET) if instance == FLEET => {
                transaction.commit().await?;
                return Ok((
                    Self { database, epoch, identity, guarded: Guarded::default() },
                    Predecessor::Gone,
                ));
            }
            Some(FLEET) if database.is_postgres() => {
                let live = directory::running_server(&mut transaction).await?;
                live.map(|url| format!("servers that run with --ha, such as {url:?}"))
            }
            owner => owner
                .filter(|owner| *owner != instance)
                .map(|owner| format!("the server {owner:?}")),
        };
        if let Some(owner) = refusal.filter(|_| !by_force) {
            return Err(StoreError::Owned(owner));
        }
        sqlx::query("UPDATE owner SET instance = $1, epoch = $2")
            .bind(instance)
            .bind(new_epoch)
            .execute(&mut transaction)
            .await?;
        sqlx::query("UPDATE networks SET epoch = $1, revision = revision + $2")
            .bind(new_epoch)
            .bind(REVISION_LEAP)
            .execute(&mut transaction)
            .await?;
        if instance == FLEET {
            // Whatever an earlier fleet has reserved is void.
            let end = format!("{NOW} + {}", TERM.as_millis());
            let sql = format!("UPDATE ownerships SET expires = {end} WHERE expires > {end}");
            sqlx::query(AssertSqlSafe(sql)).execute(&mut transaction).await?;
        }
        transaction.commit().await?;
        let predecessor = if owner.is_some() { Predecessor::Unknown } else { Predecessor::Gone };
        Ok((
            Self { database, epoch: new_epoch, identity, guarded: Guarded::default() },
            predecessor,
        ))
    }

    pub fn database(&self) -> &Database {
        &self.database
    }

    /// The same store through a pool of its own, which long writes on this one cannot use up.
    pub fn with_own_connections(&self) -> Result<Self> {
        Ok(Self { database: self.database.with_own_connections()?, ..self.clone() })
    }

    /// Whether this server is a member of a fleet.
    pub fn is_member(&self) -> bool {
        matches!(self.identity, ServerIdentity::Member { .. })
    }

    /// This server's URL in its fleet. It is empty for a server that runs alone.
    pub fn url(&self) -> &str {
        match &self.identity {
            ServerIdentity::Alone { .. } => "",
            ServerIdentity::Member { url } => url,
        }
    }

    /// The fences of all networks, for a server that runs alone and so owns them all.
    pub async fn fences(&self) -> Result<Vec<Fence>> {
        let query = sqlx::query_scalar("SELECT name FROM networks");
        let read = async { Ok(query.fetch_all(&self.database.reader()).await?) };
        let names: Vec<String> = self.database.attempt(TIMEOUT, read).await?;
        let fence = |name: &String| match Id::new(name) {
            Ok(network) => Ok(Fence { network, epoch: self.epoch }),
            Err(invalid) => Err(corrupt("networks", name, name, invalid.into())),
        };
        names.iter().map(fence).collect()
    }

    /// Takes `count` epochs above all earlier ones, and returns the first. It fails if this server has
    /// been deposed.
    pub async fn draw_epochs(&self, count: usize) -> Result<i64> {
        let query = sqlx::query_scalar(
            "UPDATE owner SET last_epoch = last_epoch + $1 WHERE epoch = $2 RETURNING last_epoch - $1 + 1",
        );
        let query = query.bind(count as i64).bind(self.epoch);
        query.fetch_optional(&self.database.pool()).await?.ok_or(StoreError::Deposed)
    }

    /// Stores this server's claim again, in case the database has forgotten it, and makes every later
    /// epoch higher than `last_epoch`. It fails if the database is another server's.
    pub(super) async fn reassert_claim(&self, last_epoch: i64) -> Result<()> {
        let query = sqlx::query(
            "UPDATE owner SET instance = $1, epoch = $2, last_epoch = CASE WHEN last_epoch < $3 THEN $3 ELSE last_epoch END \
             WHERE epoch <= $2 AND COALESCE(instance, $1) = $1",
        );
        let query = query.bind(self.identity.instance()).bind(self.epoch).bind(last_epoch);
        let is_ours = query.execute(&self.database.pool()).await?.rows_affected() > 0;
        if is_ours { Ok(()) } else { Err(StoreError::Deposed) }
    }

    pub async fn heartbeat(&self) -> Result<Heartbeat> {
        let read = async {
            let query = sqlx::query_as("SELECT epoch, tokens_version FROM owner");
            let (epoch, tokens_version): (i64, i64) =
                query.fetch_one(&self.database.reader()).await?;
            Ok(Heartbeat { is_deposed: epoch > self.epoch, tokens_version })
        };
        self.database.attempt(TIMEOUT, read).await
    }

    /// Gives up the claim, so that any other server may start.
    pub async fn leave(&self) -> Result<()> {
        let vacate = match &self.identity {
            ServerIdentity::Alone { .. } => {
                sqlx::query("UPDATE owner SET instance = NULL WHERE epoch = $1").bind(self.epoch)
            }
            ServerIdentity::Member { url } => sqlx::query(AssertSqlSafe(format!(
                "UPDATE servers SET expires = {NOW} WHERE url = $1"
            )))
            .bind(&**url),
        };
        vacate.execute(&self.database.pool()).await?;
        Ok(())
    }
}
