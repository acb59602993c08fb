//! The log of changes to a configuration. Each entry holds what it replaced. So an earlier configuration
//! is the present one with the later changes undone, and the oldest entries can be dropped freely.

use std::time::SystemTime;

use super::{
    database::{TIMEOUT, from_millis, to_millis},
    error::{Result, corrupt},
    owner::Store,
    rows,
    transaction::Transaction,
};
use crate::{
    control::{Difference, Entry},
    model::Id,
};

const MAX_CHANGES: i64 = 1000;
/// A change is dropped once the bodies of those after it take this much.
const MAX_BYTES: i64 = 256 << 20;

/// A change as the log lists it.
pub(crate) struct LoggedChange {
    pub version: u64,
    pub made: SystemTime,
    pub author: String,
    pub summary: String,
}

/// A change that is to be logged, with the parts of the configuration that it replaces.
pub(crate) struct LogEntry {
    change: LoggedChange,
    replaced: Vec<Entry>,
}

/// A [`LogEntry`] whose replaced parts are encoded.
pub(super) struct LogRow {
    change: LoggedChange,
    pub body: String,
}

impl LogEntry {
    pub fn new(version: u64, author: String, difference: &Difference) -> Self {
        let (made, summary) = (SystemTime::now(), difference.summary());
        let replaced = difference.alterations.iter().map(|alteration| alteration.before.clone());
        Self {
            change: LoggedChange { version, made, author, summary },
            replaced: replaced.collect(),
        }
    }

    pub(super) fn encode(self) -> LogRow {
        LogRow { change: self.change, body: rows::write_entries(self.replaced) }
    }
}

/// Adds changes to the log, and drops the oldest ones that no longer fit.
pub(super) async fn append(
    transaction: &mut Transaction,
    network: &str,
    changes: &[LogRow],
) -> Result<()> {
    for LogRow { change, body } in changes {
        let insert = sqlx::query(
            "INSERT INTO changes VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT (network, version) DO UPDATE SET \
             made = excluded.made, author = excluded.author, summary = excluded.summary, bytes = excluded.bytes, body = excluded.body",
        );
        let insert = insert.bind(network).bind(change.version as i64).bind(to_millis(change.made));
        insert
            .bind(&change.author)
            .bind(&change.summary)
            .bind(body.len() as i64)
            .bind(body)
            .execute(&mut *transaction)
            .await?;
    }
    if let Some(last) = changes.last() {
        let prune = sqlx::query(
            "DELETE FROM changes WHERE network = $1 AND version IN (SELECT version FROM \
             (SELECT version, SUM(bytes) OVER (ORDER BY version DESC) - bytes AS later FROM changes WHERE network = $1) AS sized \
             WHERE version <= $2 OR later > $3)",
        );
        prune
            .bind(network)
            .bind(last.change.version as i64 - MAX_CHANGES)
            .bind(MAX_BYTES)
            .execute(transaction)
            .await?;
    }
    Ok(())
}

impl Store {
    /// The changes up to the version `latest`, newest first.
    pub async fn changes(&self, network: &Id, latest: u64) -> Result<Vec<LoggedChange>> {
        let query = sqlx::query_as(
            "SELECT version, made, author, summary FROM changes WHERE network = $1 AND version <= $2 ORDER BY version DESC",
        );
        let query = query.bind(&**network).bind(latest as i64);
        let rows: Vec<(i64, _, _, _)> = self
            .database
            .attempt(TIMEOUT, async { Ok(query.fetch_all(&self.database.reader()).await?) })
            .await?;
        let change = |(version, made, author, summary)| LoggedChange {
            version: version as u64,
            made: from_millis(made),
            author,
            summary,
        };
        Ok(rows.into_iter().map(change).collect())
    }

    /// The entries to put back, in order, to get from the version `latest` to `earlier`. It is `None`
    /// if the log no longer has all the changes between them.
    pub async fn entries_to_undo(
        &self,
        network: &Id,
        latest: u64,
        earlier: u64,
    ) -> Result<Option<Vec<Entry>>> {
        let query = sqlx::query_as(
            "SELECT version, body FROM changes WHERE network = $1 AND version <= $2 AND version > $3 ORDER BY version DESC",
        );
        let query = query.bind(&**network).bind(latest as i64).bind(earlier.min(latest) as i64);
        let rows: Vec<(i64, String)> = self
            .database
            .attempt(15 * TIMEOUT, async { Ok(query.fetch_all(&self.database.reader()).await?) })
            .await?;
        if latest.checked_sub(earlier) != Some(rows.len() as u64) {
            return Ok(None);
        }
        let mut entries = Vec::new();
        for (version, body) in rows {
            let read = tokio::task::block_in_place(|| rows::read_entries(&body));
            entries.extend(
                read.map_err(|cause| corrupt("changes", network, &version.to_string(), cause))?,
            );
        }
        Ok(Some(entries))
    }
}
