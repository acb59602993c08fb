//! The ways in which the store can fail.

use std::io;

use sqlx::error::DatabaseError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("the database URL must start with postgres:// or sqlite:")]
    UnknownScheme,
    #[error("--ha needs Postgres")]
    NotShareable,
    /// Something in the URL or the environment cannot be honoured.
    #[error("{0}")]
    Settings(String),
    /// The driver's own text would add a line number from the source of Postgres.
    #[error("{}", .0.as_database_error().map_or_else(|| .0.to_string(), |it| it.message().into()))]
    Database(sqlx::Error),
    #[error("TLS failed: {0}. Check sslmode and sslrootcert")]
    Tls(io::Error),
    #[error("no host takes writes: {}", .0.iter().map(ToString::to_string).collect::<Vec<_>>().join("; "))]
    NoHost(Vec<HostFailure>),
    #[error("the pooler refuses the connection: {0}")]
    Pooler(String),
    #[error("the folder in which its socket should be does not exist")]
    NoSocketFolder,
    #[error("it is read-only")]
    ReadOnly,
    /// The values in a statement are at fault, and not the database. Nothing has been stored.
    #[error("the database refuses a value: {0}")]
    Rejected(String),
    #[error(
        "{0}. The role needs CONNECT, USAGE on the schema, and SELECT, INSERT, UPDATE and DELETE on its \
         tables. To make or upgrade the tables it must also own them, and have CREATE on the schema"
    )]
    Rights(String),
    #[error(
        "its encoding is {0}, which cannot hold every id. Create the database with ENCODING 'UTF8'"
    )]
    Encoding(String),
    #[error(
        "another application keeps its tables there ({0}), so it is left as it is. Give shadowprice \
         a database of its own, or in Postgres a schema that comes first in its role's search_path"
    )]
    Shared(String),
    #[error("cannot bring the tables up to date: {0}")]
    Migration(sqlx::migrate::MigrateError),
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
    #[error(
        "the server at {0} is of release 0.1.0, which does not know groups, priorities, uses or a link's \
         own unit. Upgrade or stop it first"
    )]
    OlderServer(String),
    #[error("another server has taken over")]
    Deposed,
    #[error("another server has just created this network")]
    Exists,
    #[error("in table {table}, the row {id:?} of network {network:?} cannot be read: {cause}")]
    Corrupt { table: &'static str, network: String, id: String, cause: String },
}

#[derive(Debug, thiserror::Error)]
#[error("{host}: {error}")]
pub(crate) struct HostFailure {
    pub host: String,
    pub error: StoreError,
}

impl StoreError {
    /// Whether a change is at fault, and not the database. Nothing has been stored.
    pub fn refuses_change(&self) -> bool {
        matches!(self, Self::Rejected(_) | Self::OlderServer(_))
    }

    /// Whether the same may succeed later, with no change to this server's settings.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::TimedOut | Self::ReadOnly => true,
            Self::Database(sqlx::Error::Io(error)) => error.kind() != io::ErrorKind::InvalidInput,
            // A host that is merely down does not excuse a password that another has refused.
            Self::NoHost(hosts) => hosts.iter().all(|HostFailure { error, .. }| {
                error.is_transient() || matches!(error, Self::NoSocketFolder)
            }),
            // Lost connections, deadlocks, a lack of resources, a shutdown or a start, a lock that is
            // held, and a standby.
            _ => self.has_state(&["08", "40", "53", "57", "55P03", "25P03", "25006"]),
        }
    }

    /// Whether a connection that failed so might succeed with TLS turned the other way.
    pub(super) fn may_depend_on_tls(&self) -> bool {
        matches!(self, Self::Tls(_) | Self::Pooler(_))
            || self.lacks_tls()
            || self.has_state(&["28000"])
    }

    /// Whether a connection failed before any handshake, as it does when the host offers no TLS.
    pub(super) fn lacks_tls(&self) -> bool {
        matches!(self, Self::Database(sqlx::Error::Tls(_)))
    }

    /// Whether Postgres has answered with an SQLSTATE that starts with one of these.
    pub(super) fn has_state(&self, prefixes: &[&str]) -> bool {
        matches!(self, Self::Database(sqlx::Error::Database(error)) if has_state(&**error, prefixes))
    }
}

fn has_state(error: &dyn DatabaseError, prefixes: &[&str]) -> bool {
    let error = error.try_downcast_ref::<sqlx::postgres::PgDatabaseError>();
    error.is_some_and(|error| prefixes.iter().any(|prefix| error.code().starts_with(prefix)))
}

/// Whether the cause is bad data, a constraint, a limit on size, or a trigger's exception.
fn blames_values(error: &dyn DatabaseError) -> bool {
    const SQLITE_TOOBIG: u32 = 18;
    const SQLITE_CONSTRAINT: u32 = 19;
    let sqlite = error.try_downcast_ref::<sqlx::sqlite::SqliteError>();
    match sqlite.and_then(|error| error.code()?.parse::<u32>().ok()) {
        Some(extended) => matches!(extended & 0xff, SQLITE_TOOBIG | SQLITE_CONSTRAINT),
        None => has_state(error, &["22", "23", "54", "P0"]),
    }
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        match error {
            sqlx::Error::Database(error) if blames_values(&*error) => {
                Self::Rejected(error.message().into())
            }
            sqlx::Error::Database(error) if has_state(&*error, &["42501"]) => {
                Self::Rights(error.message().into())
            }
            // This is how rustls reports a certificate or a handshake that is wrong.
            sqlx::Error::Io(error) if error.kind() == io::ErrorKind::InvalidData => {
                Self::Tls(error)
            }
            sqlx::Error::Configuration(cause) => match cause.downcast() {
                Ok(ours) => *ours,
                Err(cause) => Self::Database(sqlx::Error::Configuration(cause)),
            },
            error => Self::Database(error),
        }
    }
}

/// An executor can return only sqlx's error, so ours travels inside one.
impl From<StoreError> for sqlx::Error {
    fn from(error: StoreError) -> Self {
        Self::Configuration(Box::new(error))
    }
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
