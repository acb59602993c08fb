//! The database: Postgres or SQLite, through one set of statements. Only `fleet` is for Postgres alone.

mod changes;
mod database;
mod fleet;
mod load;
mod owner;
mod record;
mod rows;
mod tokens;
mod write;

use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub(crate) use changes::Amendment;
pub(crate) use database::{Database, describe};
pub(crate) use fleet::{Directory, OWNERSHIP, Place};
pub(crate) use owner::{Claimant, Takeover};
pub(crate) use record::Record;
pub(crate) use rows::Write;

use crate::model::Id;

/// How long the database may take over something small.
const PATIENCE: Duration = Duration::from_secs(4);

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("the database URL must start with postgres:// or sqlite:")]
    UnknownScheme,
    #[error("--ha needs Postgres")]
    NotShareable,
    #[error(transparent)]
    Database(#[from] sqlx::Error),
    #[error("cannot bring the tables up to date: {0}")]
    Migration(#[from] sqlx::migrate::MigrateError),
    #[error(
        "a newer release of shadowprice has written it (migration {0}), so it is left as it is. \
         Run that release, or restore a backup from before the upgrade"
    )]
    Newer(i64),
    #[error("the database did not answer in time")]
    TimedOut,
    #[error(
        "this database belongs to {0}, and two servers must never allocate one network. \
         Stop what runs there; or, if it is gone for good, start this one with --take-over"
    )]
    Owned(String),
    #[error("another server has taken over")]
    Deposed,
    #[error("another server has just created this network")]
    Exists,
    #[error("in table {table}, the row {id:?} of network {network:?} cannot be read: {cause}")]
    Corrupt { table: &'static str, network: String, id: String, cause: String },
}

type Result<T> = std::result::Result<T, StoreError>;

/// A database that this server owns, alone or as one of a fleet.
#[derive(Clone)]
pub(crate) struct Store {
    database: Database,
    epoch: i64,
    /// This server's URL, if it is one of a fleet.
    member: Option<Id>,
}

/// The right to write one network.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Deed {
    pub network: Id,
    pub epoch: i64,
}

impl Store {
    pub fn database(&self) -> &Database {
        &self.database
    }

    /// The same store, on connections of its own.
    pub fn apart(&self) -> Result<Self> {
        Ok(Self { database: self.database.apart()?, ..self.clone() })
    }
}

fn to_millis(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as i64
}

fn from_millis(millis: i64) -> SystemTime {
    UNIX_EPOCH + Duration::from_millis(millis.max(0) as u64)
}

fn corrupt(table: &'static str, network: &str, id: &str, cause: rows::Unreadable) -> StoreError {
    StoreError::Corrupt { table, network: network.into(), id: id.into(), cause: cause.to_string() }
}
