//! What a server needs of Postgres beyond its tables. These are checked at the start, so that a
//! mistake shows then and not at some later write.

use super::{
    error::{Result, StoreError},
    transaction::Transaction,
};

const ALL: &str = "SELECT,INSERT,UPDATE,DELETE";
/// The rights that every server uses, by table.
const RIGHTS: [(&str, &str); 14] = [
    ("owner", "SELECT,UPDATE"),
    ("tokens", "SELECT"),
    ("networks", ALL),
    ("ownerships", "INSERT"),
    ("links", ALL),
    ("listed_groups", ALL),
    ("link_overrides", ALL),
    ("group_overrides", ALL),
    ("sources", ALL),
    ("holders", ALL),
    ("checkpoints", "SELECT,INSERT,UPDATE"),
    ("changes", ALL),
    ("samples", ALL),
    ("rollups", ALL),
];
/// Those that only the members of a fleet use.
const FLEET_RIGHTS: [(&str, &str); 3] =
    [("ownerships", "SELECT,UPDATE"), ("servers", ALL), ("fleet_members", ALL)];

/// The database's encoding, if it cannot hold every id. `SQL_ASCII` can, since it keeps bytes as
/// they come.
pub(super) async fn narrow_encoding(transaction: &mut Transaction) -> Result<Option<String>> {
    let query = sqlx::query_scalar("SELECT current_setting('server_encoding')");
    let encoding: String = query.fetch_one(transaction).await?;
    Ok(Some(encoding).filter(|encoding| encoding != "UTF8" && encoding != "SQL_ASCII"))
}

/// Fails with a list of the rights that the role lacks.
pub(super) async fn rights(transaction: &mut Transaction, in_fleet: bool) -> Result<()> {
    let mut missing = Vec::new();
    for &(table, rights) in RIGHTS.iter().chain(FLEET_RIGHTS.iter().filter(|_| in_fleet)) {
        let query = sqlx::query_scalar(
            "SELECT string_agg(needed, ', ') FROM unnest(string_to_array($2, ',')) AS needed \
             WHERE NOT has_table_privilege($1, needed)",
        );
        let lacked: Option<String> =
            query.bind(table).bind(rights).fetch_one(&mut *transaction).await?;
        missing.extend(lacked.map(|rights| format!("{rights} on {table}")));
    }
    if missing.is_empty() {
        return Ok(());
    }
    Err(StoreError::Rights(format!("the role lacks {}", missing.join("; "))))
}
