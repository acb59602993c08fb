//! Opens an SQLite database.

use std::time::Duration;

use sqlx::{AnyConnection, AnyPool, Connection, Executor, any::AnyPoolOptions};

use super::error::Result;

/// How long work may wait for the one connection.
pub(super) const WAIT: Duration = Duration::from_mins(2);

/// SQLite has one writer at a time, and a database in memory lives as long as its one connection.
pub(super) async fn pool(url: &str) -> Result<AnyPool> {
    sqlx::any::install_default_drivers();
    let url = if url.contains('?') || url.contains(":memory:") {
        url.into()
    } else {
        format!("{url}?mode=rwc")
    };
    let options = AnyPoolOptions::new().max_connections(1).idle_timeout(None).max_lifetime(None);
    let options = options.test_before_acquire(false).acquire_timeout(WAIT);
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
