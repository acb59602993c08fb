//! An open database, with time limits. After a failure its connections are replaced by new ones.

use std::{
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

pub(super) use super::deadline::TIMEOUT;
use super::{
    checks,
    deadline::within,
    error::{Result, StoreError},
    postgres::{self, Access, Connector},
    schema, sqlite,
    transaction::{Autocommit, Pool, Transaction},
};

/// SQL for the time on Postgres's own clock, in milliseconds since 1970.
pub(super) const NOW: &str = "(extract(epoch FROM clock_timestamp()) * 1000)::bigint";
/// The most connections to Postgres for the networks' reads and writes.
const CONNECTIONS: usize = 8;
/// The most for each job that has connections of its own.
const OWN_CONNECTIONS: usize = 3;
/// How long it may take to find a host and bring its tables up to date.
const OPEN_TIMEOUT: Duration = Duration::from_secs(30);

/// Clones share their connections.
#[derive(Clone)]
pub(crate) struct Database {
    pool: Pool,
}

impl Database {
    /// Connects, and brings the tables up to date.
    pub async fn open(url: &str) -> Result<Self> {
        let database = Self::at(url).await?;
        database.update_tables().await?;
        Ok(database)
    }

    /// Reads the URL, and asks nothing of Postgres yet. [`Self::update_tables`] must come next.
    pub async fn at(url: &str) -> Result<Self> {
        let pool = match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => {
                Pool::Postgres(postgres::Pool::new(Arc::new(Connector::new(url)?), CONNECTIONS))
            }
            Some(("sqlite", _)) => Pool::Sqlite(sqlite::pool(url).await?),
            _ => return Err(StoreError::UnknownScheme),
        };
        Ok(Self { pool })
    }

    pub async fn update_tables(&self) -> Result<()> {
        let updated = self.attempt(OPEN_TIMEOUT, schema::update(&self.pool)).await;
        if updated.as_ref().is_err_and(|error| !error.is_transient()) {
            self.close().await;
        }
        updated
    }

    /// Fails if the role may not do all that a server does.
    pub async fn check_rights(&self, in_fleet: bool) -> Result<()> {
        if !self.is_postgres() {
            return Ok(());
        }
        let check = async {
            let mut transaction = self.begin_reading().await?;
            checks::rights(&mut transaction, in_fleet).await?;
            Ok(transaction.commit().await?)
        };
        self.attempt(OPEN_TIMEOUT, check).await
    }

    pub(super) fn is_postgres(&self) -> bool {
        matches!(self.pool, Pool::Postgres(_))
    }

    /// The same database through a pool of its own, which long writes on this one cannot use up.
    /// SQLite has only one connection, which stays shared.
    pub(super) fn with_own_connections(&self) -> Result<Self> {
        Ok(match &self.pool {
            Pool::Postgres(pool) => Self { pool: Pool::Postgres(pool.sibling(OWN_CONNECTIONS)) },
            Pool::Sqlite(_) => self.clone(),
        })
    }

    /// Runs single statements, each in a transaction of its own.
    pub(super) fn pool(&self) -> Autocommit {
        Autocommit::new(self.pool.clone(), Access::Write)
    }

    /// The same for statements that only read, and so need not wait for a stalled commit.
    pub(super) fn reader(&self) -> Autocommit {
        Autocommit::new(self.pool.clone(), Access::Read)
    }

    pub(super) async fn begin(&self) -> Result<Transaction> {
        self.pool.begin(Access::Write).await
    }

    pub(super) async fn begin_reading(&self) -> Result<Transaction> {
        self.pool.begin(Access::Read).await
    }

    /// Runs `work` for at most `limit`, which Postgres too applies to the statements in it. After a
    /// failure the next attempt connects anew, so that it leaves a Postgres that has hung or has been
    /// demoted, and finds whichever one takes writes now.
    pub(super) async fn attempt<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let Pool::Postgres(pool) = &self.pool else {
            // SQLite's one connection may be busy with a long write, and it does not hang.
            return within(limit + sqlite::WAIT, work).await;
        };
        let result = within(limit, work).await;
        if let Err(StoreError::Database(_) | StoreError::TimedOut) = result {
            pool.reset();
        }
        result
    }

    pub async fn close(&self) {
        match &self.pool {
            Pool::Postgres(pool) => pool.close().await,
            Pool::Sqlite(pool) => pool.close().await,
        }
    }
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
    let rest = rest.strip_prefix("//").unwrap_or(rest);
    match scheme {
        "sqlite" if rest == ":memory:" => "SQLite in memory".into(),
        "sqlite" => {
            let path = rest.split('?').next().unwrap_or_default();
            let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
            format!("the SQLite file {}", path.display())
        }
        "postgres" | "postgresql" => {
            postgres::place(url).map_or("Postgres".into(), |place| format!("Postgres at {place}"))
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
            "postgres://me:1/secret@db/prices",
            "postgres://me:x@secret/x@db/prices",
            "postgres://me:secret/prices",
            "postgres:me:secret@db",
            "postgres://db/prices&password=secret",
            "host=db password=secret",
        ] {
            assert!(!super::describe(url).contains("secret"), "{url}");
        }
        assert_eq!(super::describe("postgres://me:secret@db:5/prices"), "Postgres at db:5/prices");
    }
}
