//! The ways in which the store can fail.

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

pub(super) type Result<T> = std::result::Result<T, StoreError>;

/// Why the body of a row cannot be read.
pub(super) type Unreadable = Box<dyn std::error::Error>;

pub(super) fn corrupt(
    table: &'static str,
    network: &str,
    id: &str,
    cause: Unreadable,
) -> StoreError {
    StoreError::Corrupt { table, network: network.into(), id: id.into(), cause: cause.to_string() }
}
