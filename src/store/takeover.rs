//! Taking networks over: shutting their last owners out, and then reading them.

use std::collections::BTreeMap;

use serde_json::json;
use sqlx::AssertSqlSafe;

use super::{
    database::TIMEOUT,
    error::{Result, StoreError},
    load::{StoredNetwork, TABLES},
    owner::{Fence, REVISION_LEAP, Store},
    rows::{self, json},
    transaction::Transaction,
};
use crate::{
    control::{Edit, Stored},
    model::Id,
};

/// A network is small if it has at most so many rows in each table.
const MAX_SMALL_ROWS: usize = 500;

type Networks = BTreeMap<String, StoredNetwork>;

impl Store {
    /// Waits for any write of the last owner to end, refuses its later ones, and reads the network.
    pub async fn take_over(&self, fence: &Fence) -> Result<StoredNetwork> {
        let query = sqlx::query(
            "UPDATE networks SET epoch = $1, revision = revision + $2 WHERE name = $3 AND epoch <= $1",
        );
        let query = query.bind(fence.epoch).bind(REVISION_LEAP).bind(&*fence.network);
        let update = async { Ok(query.execute(&self.database.pool()).await?.rows_affected()) };
        if self.database.attempt(2 * TIMEOUT, update).await? == 0 {
            return Err(StoreError::Deposed);
        }
        self.load(&fence.network).await
    }

    /// Does the same for many networks in one transaction, on Postgres. It leaves out any that would
    /// hold up the others, because it is large, is locked, or cannot be read.
    pub async fn take_over_small(&self, fences: &[Fence]) -> Result<Networks> {
        let work = async {
            let mut transaction = self.database.begin().await?;
            let mut networks = shut_out(&mut transaction, fences).await?;
            read_rows(&mut transaction, &mut networks).await?;
            read_checkpoints(&mut transaction, &mut networks).await?;
            transaction.commit().await?;
            Ok(networks)
        };
        self.database.attempt(TIMEOUT, work).await
    }
}

async fn shut_out(transaction: &mut Transaction, fences: &[Fence]) -> Result<Networks> {
    let fences = fences.iter().map(|it| json!({ "name": &*it.network, "fence": it.epoch }));
    let query = sqlx::query_as(
        "WITH free AS (SELECT name, fence FROM networks \
             JOIN json_to_recordset($1::text::json) AS fences (name text, fence bigint) USING (name) \
             WHERE epoch <= fence FOR NO KEY UPDATE OF networks SKIP LOCKED) \
         UPDATE networks SET epoch = fence, revision = revision + $2 FROM free WHERE networks.name = free.name \
         RETURNING networks.name, revision, version, body",
    );
    let query = query.bind(json(fences.collect::<Vec<_>>())).bind(REVISION_LEAP);
    let read = |(name, revision, version, settings): (String, i64, i64, Option<String>)| {
        let settings = settings.as_deref().map(rows::read_settings).transpose().ok()?;
        let rows = Vec::from_iter(settings.map(Edit::Settings));
        let state = Stored { revision: revision as u64, rows, ..Stored::default() };
        Some((name, StoredNetwork { state, version: version as u64 }))
    };
    Ok(query.fetch_all(transaction).await?.into_iter().filter_map(read).collect())
}

async fn read_rows(transaction: &mut Transaction, networks: &mut Networks) -> Result<()> {
    for (table, read) in TABLES {
        let sql = format!(
            "SELECT name, id, body FROM json_array_elements_text($1::text::json) AS names (name), \
             LATERAL (SELECT id, body FROM {table} WHERE network = name LIMIT {MAX_SMALL_ROWS} + 1) AS found"
        );
        let query = sqlx::query_as(AssertSqlSafe(sql)).bind(names(networks));
        let found: Vec<(String, String, String)> = query.fetch_all(&mut *transaction).await?;
        let mut counts = BTreeMap::<&str, usize>::new();
        for (name, id, body) in &found {
            let count = counts.entry(name).or_default();
            *count += 1;
            match (networks.get_mut(name), Id::new(id).ok().and_then(|id| read(id, body).ok())) {
                (Some(network), Some(row)) if *count <= MAX_SMALL_ROWS => {
                    network.state.rows.push(row)
                }
                _ => _ = networks.remove(name),
            }
        }
    }
    Ok(())
}

async fn read_checkpoints(transaction: &mut Transaction, networks: &mut Networks) -> Result<()> {
    let query = sqlx::query_as(
        "SELECT network, body FROM checkpoints WHERE network IN (SELECT json_array_elements_text($1::text::json))",
    );
    let found: Vec<(String, String)> = query.bind(names(networks)).fetch_all(transaction).await?;
    for (name, body) in found {
        match (networks.get_mut(&name), rows::read_checkpoint(&body)) {
            (Some(network), Ok(checkpoint)) => network.state.checkpoint = checkpoint,
            _ => _ = networks.remove(&name),
        }
    }
    Ok(())
}

fn names(networks: &Networks) -> String {
    json(networks.keys().collect::<Vec<_>>())
}
