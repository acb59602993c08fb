//! The table `fleet_members`, with one row for each run of a server under `--ha`.
//!
//! No migration makes it, because release 0.1.0 refuses a database with a migration that it does not
//! know. It ignores a table that it does not know, so both releases can share a database.

use serde::{Deserialize, Serialize};

use super::{
    error::Result,
    postgres::Access,
    process::Process,
    transaction::{Autocommit, Pool, Transaction},
};
use crate::ownership::Epoch;

const CREATE: &str = "CREATE TABLE IF NOT EXISTS fleet_members \
     (id BIGINT PRIMARY KEY, renewal BIGINT NOT NULL, renewed BIGINT NOT NULL, body TEXT NOT NULL)";

/// How to reach a member, and how to know it.
#[derive(Clone, Deserialize, Serialize)]
pub(crate) struct Contact {
    pub url: String,
    /// It checks the member's signatures. The private key never leaves the member's memory.
    pub public_key: Vec<u8>,
    pub process: Process,
}

/// The JSON body of a row.
#[derive(Deserialize, Serialize)]
pub(super) struct Body {
    pub contact: Contact,
    pub guarantors: Vec<u64>,
    /// The epochs of the ownerships that it may have reserved.
    pub held: Vec<Epoch>,
}

/// Makes the table, if it is missing and the role may.
pub(super) async fn create_table(pool: &Pool) -> Result<()> {
    let is_due = sqlx::query(
        "SELECT 1 WHERE to_regclass('fleet_members') IS NULL \
         AND has_schema_privilege(current_schema(), 'CREATE')",
    );
    if is_due.fetch_optional(&Autocommit::new(pool.clone(), Access::Read)).await?.is_none() {
        return Ok(());
    }
    let mut transaction = pool.begin(Access::Write).await?;
    // Servers that start together take turns, since Postgres fails the second to create a table.
    sqlx::query("SELECT 1 FROM owner FOR UPDATE").execute(&mut transaction).await?;
    sqlx::query(CREATE).execute(&mut transaction).await?;
    Ok(transaction.commit().await?)
}

/// Whether the table exists, and the role may use it.
pub(super) async fn is_usable(transaction: &mut Transaction) -> Result<bool> {
    let query = sqlx::query(
        "SELECT 1 FROM unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS needed \
         HAVING bool_and(has_table_privilege(to_regclass('fleet_members'), needed))",
    );
    Ok(query.fetch_optional(transaction).await?.is_some())
}
