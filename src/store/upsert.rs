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
const REPLACE: &str = "ON CONFLICT (network, id) DO UPDATE SET body = excluded.body";

pub(super) struct Row {
    pub table: &'static str,
    pub id: Id,
    /// `None` deletes the row.
    pub body: Option<String>,
}

/// No two rows may have the same table and id.
pub(super) async fn all(transaction: &mut Transaction, network: &str, rows: &[Row]) -> Result<()> {
    let (mut puts, mut removals) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, Vec<_>>::new());
    for Row { table, id, body } in rows {
        match body {
            Some(body) => puts.entry(*table).or_default().push((&**id, &**body)),
            None => removals.entry(*table).or_default().push(&**id),
        }
    }
    for (table, rows) in &puts {
        // Postgres takes over half as long again for a row that might conflict.
        let are_new = rows.len() > CHUNK && is_empty(transaction, network, table).await?;
        let on_conflict = if are_new { "" } else { REPLACE };
        for rows in rows.chunks(CHUNK) {
            put(transaction, network, table, rows, on_conflict).await?;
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

/// The transaction has locked the network's row, so nobody else can change the answer.
async fn is_empty(transaction: &mut Transaction, network: &str, table: &str) -> Result<bool> {
    let sql = format!("SELECT id FROM {table} WHERE network = $1 ORDER BY id LIMIT 1");
    Ok(sqlx::query(AssertSqlSafe(sql)).bind(network).fetch_optional(transaction).await?.is_none())
}

/// Each row is an id and a body.
async fn put(
    transaction: &mut Transaction,
    network: &str,
    table: &str,
    rows: &[(&str, &str)],
    on_conflict: &str,
) -> Result<()> {
    let insert = |rows: &str| {
        let sql = format!("INSERT INTO {table} (network, id, body) {rows} {on_conflict}");
        sqlx::query(AssertSqlSafe(sql)).bind(network)
    };
    let query = if let Transaction::Postgres(_) = transaction {
        // Behind a pooler a statement is planned each time, and one with a thousand values is slow to plan.
        // Neither an id nor a body can hold a line break.
        let (ids, bodies): (Vec<_>, Vec<_>) = rows.iter().copied().unzip();
        insert(
            "SELECT $1, * FROM unnest(string_to_array($2, chr(10)), string_to_array($3, chr(10)))",
        )
        .bind(ids.join("\n"))
        .bind(bodies.join("\n"))
    } else {
        let values = list(rows.len(), |n| format!("($1, ${}, ${})", 2 * n + 2, 2 * n + 3));
        let query = insert(&format!("VALUES {values}"));
        rows.iter().fold(query, |query, &(id, body)| query.bind(id).bind(body))
    };
    Ok(query.execute(transaction).await.map(drop)?)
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
