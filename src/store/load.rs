//! Reading every network, once, when a server starts.

use futures_util::TryStreamExt;
use sqlx::AssertSqlSafe;

use super::{
    Store, StoreError,
    rows::{self, Unreadable},
};
use crate::{
    control::{Checkpoint, Edit, Stored},
    model::Id,
};

type Reader = fn(Id, &str) -> Result<Edit, Unreadable>;

/// In the order in which the operator takes rows.
const TABLES: [(&str, Reader); 3] =
    [("links", rows::read_link), ("holders", rows::read_holder), ("sources", rows::read_source)];

impl Store {
    pub async fn load(&self) -> Result<Vec<(Id, Stored)>, StoreError> {
        let found: Vec<(String, i64, Option<String>)> =
            sqlx::query_as("SELECT name, revision, body FROM networks")
                .fetch_all(&self.pool)
                .await?;
        let mut networks = Vec::new();
        for (name, revision, settings) in found {
            let unreadable = |cause| corrupt("networks", &name, &name, cause);
            let id = Id::new(&name).map_err(|invalid| unreadable(invalid.into()))?;
            let settings =
                settings.as_deref().map(rows::read_settings).transpose().map_err(unreadable)?;
            let mut rows = Vec::from_iter(settings);
            for (table, read) in TABLES {
                self.load_table(&name, table, read, &mut rows).await?;
            }
            let checkpoint = self.load_checkpoint(&name).await?;
            networks.push((id, Stored { revision: revision as u64, rows, checkpoint }));
        }
        Ok(networks)
    }

    async fn load_table(
        &self,
        network: &str,
        table: &'static str,
        read: Reader,
        rows: &mut Vec<Edit>,
    ) -> Result<(), StoreError> {
        let sql = AssertSqlSafe(format!("SELECT id, body FROM {table} WHERE network = $1"));
        let mut found = sqlx::query_as::<_, (String, String)>(sql).bind(network).fetch(&self.pool);
        while let Some((id, body)) = found.try_next().await? {
            let row = Id::new(&id).map_err(Unreadable::from).and_then(|id| read(id, &body));
            rows.push(row.map_err(|cause| corrupt(table, network, &id, cause))?);
        }
        Ok(())
    }

    /// A checkpoint only saves time, so the network opens without one that cannot be read.
    async fn load_checkpoint(&self, network: &str) -> Result<Checkpoint, StoreError> {
        let query = sqlx::query_scalar("SELECT body FROM checkpoints WHERE network = $1");
        let body: Option<String> = query.bind(network).fetch_optional(&self.pool).await?;
        let read = body.as_deref().map(rows::read_checkpoint).transpose();
        let read =
            read.inspect_err(|cause| tracing::warn!(?network, %cause, "ignoring the checkpoint"));
        Ok(read.ok().flatten().unwrap_or_default())
    }
}

fn corrupt(table: &'static str, network: &str, id: &str, cause: Unreadable) -> StoreError {
    StoreError::Corrupt { table, network: network.into(), id: id.into(), cause: cause.to_string() }
}
