//! Writes the rows of links, sources and holders, many to a statement.

use std::collections::BTreeMap;

use sqlx::{AssertSqlSafe, Executor};

use super::{
    error::{Result, StoreError},
    transaction::Transaction,
};
use crate::model::Id;

/// The most rows in one statement. Both databases limit the number of values that it may bind.
pub(super) const CHUNK: usize = 500;

pub(super) struct Row {
    pub table: &'static str,
    pub id: Id,
    /// `None` deletes the row.
    pub body: Option<String>,
}

pub(super) async fn all(transaction: &mut Transaction, network: &str, rows: &[Row]) -> Result<()> {
    let (mut puts, mut removals) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, Vec<_>>::new());
    for Row { table, id, body } in rows {
        match body {
            Some(body) => puts.entry(*table).or_default().push((&**id, body)),
            None => removals.entry(*table).or_default().push(&**id),
        }
    }
    for (table, rows) in &puts {
        for rows in rows.chunks(CHUNK) {
            let values = list(rows.len(), |n| format!("($1, ${}, ${})", 2 * n + 2, 2 * n + 3));
            let sql = format!(
                "INSERT INTO {table} (network, id, body) VALUES {values} \
                 ON CONFLICT (network, id) DO UPDATE SET body = excluded.body"
            );
            let query = sqlx::query(AssertSqlSafe(sql)).bind(network);
            let query = rows.iter().fold(query, |query, &(id, body)| query.bind(id).bind(body));
            query.execute(&mut *transaction).await?;
        }
    }
    for (table, ids) in &removals {
        for ids in ids.chunks(CHUNK) {
            let values = list(ids.len(), |n| format!("${}", n + 2));
            let sql = format!("DELETE FROM {table} WHERE network = $1 AND id IN ({values})");
            let query = sqlx::query(AssertSqlSafe(sql)).bind(network);
            ids.iter().fold(query, |query, &id| query.bind(id)).execute(&mut *transaction).await?;
        }
    }
    Ok(())
}

/// Writes all but the rows that the database rejects, which it finds by halving, and logs.
pub(super) async fn all_but_rejected(
    transaction: &mut Transaction,
    network: &str,
    rows: &[Row],
) -> Result<()> {
    let mut parts = vec![rows];
    while let Some(part) = parts.pop() {
        transaction.execute("SAVEPOINT part").await?;
        match all(transaction, network, part).await {
            Err(StoreError::Rejected(cause)) => {
                transaction.execute("ROLLBACK TO SAVEPOINT part").await?;
                if let [Row { table, id, .. }] = part {
                    tracing::warn!(?network, table, ?id, ?cause, "the database refuses a row");
                } else {
                    parts.extend(part.chunks(part.len().div_ceil(2)));
                }
            }
            result => result?,
        }
        transaction.execute("RELEASE SAVEPOINT part").await?;
    }
    Ok(())
}

/// Joins `length` items with commas.
pub(super) fn list(length: usize, item: impl Fn(usize) -> String) -> String {
    (0..length).map(item).collect::<Vec<_>>().join(", ")
}
