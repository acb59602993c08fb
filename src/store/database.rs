//! Connections to the database, with time limits. After a failure they are replaced by new ones.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use sqlx::{
    AnyConnection, AnyPool, Connection, Executor, any::AnyPoolOptions, migrate::MigrateError,
};

use super::error::{Result, StoreError};

/// How long the database may take over something small. Larger work gets a multiple of it.
pub(super) const TIMEOUT: Duration = Duration::from_secs(4);
/// How long work may wait for SQLite's one connection.
const SQLITE_WAIT: Duration = Duration::from_mins(2);
/// SQL for the time on Postgres's own clock, in milliseconds since 1970.
pub(super) const NOW: &str = "(extract(epoch FROM clock_timestamp()) * 1000)::bigint";
/// Begins a transaction on Postgres. The timeout frees its locks if the server is suspended in the
/// middle of it, since its successor needs those rows.
const BEGIN: &str = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '3s'";

pub(super) type Transaction = sqlx::Transaction<'static, sqlx::Any>;

/// A database whose tables are those of this release. Clones share their connections.
#[derive(Clone)]
pub(crate) struct Database {
    pool: Arc<Mutex<AnyPool>>,
    /// `None` for SQLite.
    postgres_url: Option<Arc<str>>,
}

impl Database {
    /// Connects, and brings the tables up to date.
    pub async fn open(url: &str) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let (pool, postgres_url) = match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => {
                // The pool would hide why a connection fails behind its own timeout.
                within(TIMEOUT, async { Ok(AnyConnection::connect(url).await?.close().await?) })
                    .await?;
                (postgres_pool(url)?, Some(url.into()))
            }
            Some(("sqlite", _)) => (sqlite_pool(url).await?, None),
            _ => return Err(StoreError::UnknownScheme),
        };
        if let Err(error) = sqlx::migrate!().run(&pool).await {
            pool.close().await;
            return Err(match error {
                MigrateError::VersionMissing(version) => StoreError::Newer(version),
                error => error.into(),
            });
        }
        Ok(Self { pool: Arc::new(pool.into()), postgres_url })
    }

    pub(super) fn is_postgres(&self) -> bool {
        self.postgres_url.is_some()
    }

    /// The same database through a pool of its own, which long writes on this one cannot use up.
    /// SQLite has only one connection, which stays shared.
    pub(super) fn with_own_connections(&self) -> Result<Self> {
        let pool = self.postgres_url.as_deref().map_or_else(|| Ok(self.pool()), postgres_pool)?;
        Ok(Self { pool: Arc::new(pool.into()), ..self.clone() })
    }

    pub(super) fn pool(&self) -> AnyPool {
        self.pool.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(super) async fn begin(&self) -> Result<Transaction> {
        let pool = self.pool();
        Ok(if self.is_postgres() {
            pool.begin_with(BEGIN).await
        } else {
            pool.begin_with("BEGIN IMMEDIATE").await
        }?)
    }

    /// Runs `work` for at most `limit`. After a failure the next attempt connects anew, so that it
    /// leaves a Postgres that has hung or has been demoted, and finds whichever one has its name now.
    pub(super) async fn attempt<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        // SQLite's one connection may be busy with a long write, and it does not hang.
        let result =
            within(if self.is_postgres() { limit } else { limit + SQLITE_WAIT }, work).await;
        if let (Err(StoreError::Database(_) | StoreError::TimedOut), Some(url)) =
            (&result, &self.postgres_url)
        {
            *self.pool.lock().unwrap_or_else(PoisonError::into_inner) = postgres_pool(url)?;
        }
        result
    }

    pub async fn close(&self) {
        self.pool().close().await;
    }
}

fn postgres_pool(url: &str) -> Result<AnyPool> {
    let options = AnyPoolOptions::new().max_connections(8).acquire_timeout(TIMEOUT / 2);
    Ok(options.connect_lazy(url)?)
}

/// SQLite has one writer at a time, and a database in memory lives as long as its one connection.
async fn sqlite_pool(url: &str) -> Result<AnyPool> {
    let url = if url.contains('?') || url.contains(":memory:") {
        url.into()
    } else {
        format!("{url}?mode=rwc")
    };
    let options = AnyPoolOptions::new().max_connections(1).idle_timeout(None).max_lifetime(None);
    let options = options.test_before_acquire(false).acquire_timeout(SQLITE_WAIT);
    let options = options.after_connect(|connection, _| {
        Box::pin(async move {
            connection
                .execute("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
                .await
                .map(drop)
        })
    });
    // The pool would try again and again to open a file that is no database.
    let mut probe = AnyConnection::connect(&url).await?;
    probe.execute("PRAGMA schema_version").await?;
    probe.close().await?;
    Ok(options.connect(&url).await?)
}

async fn within<T>(limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(limit, work).await.unwrap_or(Err(StoreError::TimedOut))
}

pub(super) fn to_millis(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as i64
}

pub(super) fn from_millis(millis: i64) -> SystemTime {
    UNIX_EPOCH + Duration::from_millis(millis.max(0) as u64)
}

/// Names the database for a log, without the user, the password or the options in its URL.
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
