//! The database: Postgres or SQLite, through one set of statements.

mod load;
mod owner;
mod rows;
mod write;

use std::time::Duration;

pub(crate) use owner::Takeover;
pub(crate) use rows::Write;
use sqlx::{AnyConnection, AnyPool, Connection, Executor, any::AnyPoolOptions};

use crate::model::Id;

/// How long the database may take over something small.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("the database URL must start with postgres:// or sqlite:")]
    UnknownScheme,
    #[error(transparent)]
    Database(#[from] sqlx::Error),
    #[error("cannot bring the tables up to date: {0}")]
    Migration(#[from] sqlx::migrate::MigrateError),
    #[error("the database did not answer in time")]
    TimedOut,
    #[error(
        "this database belongs to the server {0:?}, and two servers must never allocate one \
         network. Stop that one; or, if it is gone for good, start this one with --take-over"
    )]
    Owned(String),
    #[error("another server has taken over the database")]
    Deposed,
    #[error("in table {table}, the row {id:?} of network {network:?} cannot be read: {cause}")]
    Corrupt { table: &'static str, network: String, id: String, cause: String },
}

/// A database that this server owns.
#[derive(Clone)]
pub(crate) struct Store {
    pool: AnyPool,
    epoch: i64,
}

impl Store {
    /// Connects, migrates, and claims the database for `instance`.
    pub async fn open(
        url: &str,
        instance: &Id,
        by_force: bool,
    ) -> Result<(Self, Takeover), StoreError> {
        sqlx::any::install_default_drivers();
        let pool = match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => connect_postgres(url).await?,
            Some(("sqlite", _)) => connect_sqlite(url).await?,
            _ => return Err(StoreError::UnknownScheme),
        };
        sqlx::migrate!().run(&pool).await?;
        Self::claim(pool, instance, by_force).await
    }
}

async fn connect_postgres(url: &str) -> Result<AnyPool, StoreError> {
    // The pool would hide why a connection fails behind its own timeout.
    within(PATIENCE, async { Ok(AnyConnection::connect(url).await?.close().await?) }).await?;
    Ok(AnyPoolOptions::new().max_connections(8).acquire_timeout(PATIENCE / 2).connect_lazy(url)?)
}

/// SQLite has one writer at a time, and a database in memory lives as long as its one connection.
async fn connect_sqlite(url: &str) -> Result<AnyPool, StoreError> {
    let url = if url.contains('?') || url.contains(":memory:") {
        url.into()
    } else {
        format!("{url}?mode=rwc")
    };
    let options = AnyPoolOptions::new().max_connections(1).idle_timeout(None).max_lifetime(None);
    let options = options.test_before_acquire(false).acquire_timeout(Duration::from_mins(10));
    let options = options.after_connect(|connection, _| {
        Box::pin(async move {
            connection
                .execute("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
                .await
                .map(drop)
        })
    });
    AnyConnection::connect(&url).await?.close().await?;
    Ok(options.connect(&url).await?)
}

async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    tokio::time::timeout(limit, work).await.unwrap_or(Err(StoreError::TimedOut))
}

/// The URL without its user, password and options, fit for a log.
pub(crate) fn describe(url: &str) -> String {
    let (scheme, rest) = url.split_once(':').unwrap_or_default();
    let without_options = |place: &str| place.split('?').next().unwrap_or_default().to_owned();
    let rest = rest.strip_prefix("//").unwrap_or(rest);
    match scheme {
        "sqlite" if rest == ":memory:" => "SQLite in memory".into(),
        "sqlite" => {
            let path = without_options(rest);
            let path = std::path::absolute(&path).unwrap_or_else(|_| path.into());
            format!("the SQLite file {}", path.display())
        }
        // An @ after a ? may be in a password on either side of it, so nothing is safe to show.
        "postgres" | "postgresql"
            if !rest.split_once('?').is_some_and(|(_, o)| o.contains('@')) =>
        {
            format!("Postgres at {}", without_options(rest.rsplit('@').next().unwrap_or_default()))
        }
        _ => "the database".into(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_password_is_described() {
        for url in [
            "postgres://me:secret@db/prices",
            "postgres://me:se@secret@db/prices",
            "postgres://me:secret?x@db/prices",
            "postgres://db/prices?password=x@secret",
            "postgresql://db/prices?password=secret",
            "host=db password=secret",
        ] {
            assert!(!super::describe(url).contains("secret"), "{url}");
        }
        assert_eq!(super::describe("postgres://me:secret@db:5/prices"), "Postgres at db:5/prices");
    }
}
