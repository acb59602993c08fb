//! Reading a network, once, when a server takes it over.

use std::{future::pending, panic::resume_unwind};

use futures_util::StreamExt;
use sqlx::AssertSqlSafe;
use tokio::task::{JoinError, spawn_blocking};

use super::{
    database::TIMEOUT,
    error::{Result, Unreadable, corrupt},
    owner::Store,
    rows,
    transaction::Transaction,
};
use crate::{
    control::{Checkpoint, Edit, Stored},
    model::{Id, Subject},
};

/// So many rows are parsed at a time, on another thread, while the next are fetched.
const BATCH: usize = 4096;

type Reader = fn(Id, &str) -> std::result::Result<Edit, Unreadable>;

/// The tables, in the order in which the controller must be given their rows.
pub(super) const TABLES: [(&str, Reader); 6] = [
    ("links", rows::read_link),
    ("listed_groups", rows::read_group),
    ("link_overrides", |id, body| rows::read_override(Subject::Link(id), body)),
    ("group_overrides", |id, body| rows::read_override(Subject::Group(id), body)),
    ("holders", rows::read_holder),
    ("sources", rows::read_source),
];

pub(crate) struct StoredNetwork {
    pub state: Stored,
    /// The version of its configuration.
    pub version: u64,
}

impl Store {
    pub async fn load(&self, name: &Id) -> Result<StoredNetwork> {
        let work = async {
            let mut transaction = self.database.begin_reading().await?;
            let query =
                sqlx::query_as("SELECT revision, version, body FROM networks WHERE name = $1");
            let (revision, version, settings): (i64, i64, Option<String>) =
                query.bind(&**name).fetch_one(&mut transaction).await?;
            let settings = settings.as_deref().map(rows::read_settings).transpose();
            let settings = settings.map_err(|cause| corrupt("networks", name, name, cause))?;
            let mut rows = Vec::from_iter(settings.map(Edit::Settings));
            for (table, read) in TABLES {
                load_table(&mut transaction, name, table, read, &mut rows).await?;
            }
            let checkpoint = load_checkpoint(&mut transaction, name).await?;
            transaction.commit().await?;
            let state = Stored { revision: revision as u64, rows, checkpoint };
            Ok(StoredNetwork { state, version: version as u64 })
        };
        self.database.attempt(75 * TIMEOUT, work).await
    }
}

async fn load_table(
    transaction: &mut Transaction,
    network: &Id,
    table: &'static str,
    read: Reader,
    rows: &mut Vec<Edit>,
) -> Result<()> {
    let sql = AssertSqlSafe(format!("SELECT id, body FROM {table} WHERE network = $1"));
    let found = sqlx::query_as::<_, (String, String)>(sql).bind(&**network).fetch(transaction);
    let parse = |batch: Vec<sqlx::Result<(String, String)>>| {
        let network = network.clone();
        let parse_row = move |found: sqlx::Result<(String, String)>| {
            let (id, body) = found?;
            let row = Id::new(&id).map_err(Unreadable::from).and_then(|id| read(id, &body));
            row.map_err(|cause| corrupt(table, &network, &id, cause))
        };
        spawn_blocking(|| batch.into_iter().map(parse_row).collect::<Result<Vec<_>>>())
    };
    let mut batches = found.chunks(BATCH).map(parse).buffered(2);
    while let Some(batch) = batches.next().await {
        match batch.map_err(JoinError::try_into_panic) {
            Ok(batch) => rows.extend(batch?),
            Err(Ok(panic)) => resume_unwind(panic),
            // The runtime is shutting down.
            Err(Err(_)) => pending().await,
        }
    }
    Ok(())
}

/// A checkpoint only saves time, so one that cannot be read is ignored.
async fn load_checkpoint(transaction: &mut Transaction, network: &str) -> Result<Checkpoint> {
    let query = sqlx::query_scalar("SELECT body FROM checkpoints WHERE network = $1");
    let body: Option<String> = query.bind(network).fetch_optional(transaction).await?;
    let read = body.as_deref().map(rows::read_checkpoint).transpose();
    let read =
        read.inspect_err(|cause| tracing::warn!(?network, %cause, "ignoring the checkpoint"));
    Ok(read.ok().flatten().unwrap_or_default())
}
