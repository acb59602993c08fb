//! Brings the tables up to date. If they already are, nothing is written or locked, so a role that may
//! only use them can start.

use sqlx::migrate::{MigrateError, Migrator};

use super::{
    checks,
    error::{Result, StoreError},
    postgres::Access,
    transaction::{Pool, Transaction},
};

/// Our migrations are numbered with four digits. A higher number is another application's timestamp.
const MAX_VERSION: i64 = 9999;
/// Makes servers that start together migrate in turn. The number spells "shadowpr" in ASCII.
const LOCK: &str = "SELECT 1 FROM pg_advisory_xact_lock(8316003795934343282)";

/// A row of sqlx's table of migrations.
struct Applied {
    version: i64,
    description: String,
    checksum: Vec<u8>,
}

pub(super) async fn update(pool: &Pool) -> Result<()> {
    let mut migrator = sqlx::migrate!();
    let mut transaction = pool.begin(Access::Read).await?;
    let applied = applied(&mut transaction).await?;
    check_origin(&applied, &migrator)?;
    if let Transaction::Postgres(_) = transaction
        && let Some(encoding) = checks::narrow_encoding(&mut transaction).await?
    {
        if applied.is_empty() {
            return Err(StoreError::Encoding(encoding));
        }
        tracing::warn!("the database's encoding is {encoding}, so some ids will be refused");
    }
    transaction.commit().await?;
    if migrator.iter().all(|ours| applied.iter().any(|it| it.version == ours.version)) {
        return Ok(());
    }

    // sqlx's own lock belongs to the session, and so would stay behind in a pooler.
    migrator.set_locking(false).set_ignore_missing(true);
    let mut transaction = pool.begin(Access::Write).await?;
    if let Transaction::Postgres(_) = transaction {
        sqlx::query(LOCK).execute(&mut transaction).await?;
    }
    let migrated = match &mut transaction {
        Transaction::Postgres(it) => migrator.run_direct(None, it.connection(), false).await,
        Transaction::Sqlite(it) => migrator.run_direct(None, &mut **it, false).await,
    };
    migrated.map_err(explain)?;
    Ok(transaction.commit().await?)
}

/// The migrations in the schema in which tables would be made, oldest first.
async fn applied(transaction: &mut Transaction) -> Result<Vec<Applied>> {
    let table = sqlx::query(match transaction {
        Transaction::Postgres(_) => {
            "SELECT 1 FROM pg_tables WHERE schemaname = current_schema() AND tablename = '_sqlx_migrations'"
        }
        Transaction::Sqlite(_) => "SELECT 1 FROM sqlite_master WHERE name = '_sqlx_migrations'",
    });
    if table.fetch_optional(&mut *transaction).await?.is_none() {
        return Ok(Vec::new());
    }
    let query = sqlx::query_as(
        "SELECT version, description, checksum FROM _sqlx_migrations ORDER BY version",
    );
    let read = |(version, description, checksum)| Applied { version, description, checksum };
    Ok(query.fetch_all(transaction).await?.into_iter().map(read).collect())
}

/// Fails if the migrations are another application's, or a newer release's.
fn check_origin(applied: &[Applied], migrator: &Migrator) -> Result<()> {
    let ours = |it: &Applied| migrator.iter().find(|ours| ours.version == it.version);
    let is_ours = |it: &Applied| ours(it).is_some_and(|ours| *ours.checksum == it.checksum);
    if let Some(first) = applied.first().filter(|_| !applied.iter().any(is_ours)) {
        let Applied { version, description, .. } = first;
        return Err(StoreError::Shared(format!("its migration {version} is {description:?}")));
    }
    match applied.iter().find(|it| it.version <= MAX_VERSION && !is_ours(it)) {
        Some(changed) if ours(changed).is_some() => {
            Err(StoreError::Migration(MigrateError::VersionMismatch(changed.version)))
        }
        Some(later) => Err(StoreError::Newer(later.version)),
        None => Ok(()),
    }
}

fn explain(error: MigrateError) -> StoreError {
    let (MigrateError::Execute(cause) | MigrateError::ExecuteMigration(cause, _)) = error else {
        return StoreError::Migration(error);
    };
    match StoreError::from(cause) {
        table_exists if table_exists.has_state(&["42P07"]) => {
            StoreError::Shared(table_exists.to_string())
        }
        no_schema if no_schema.has_state(&["3F000"]) => {
            StoreError::Rights("the role's search_path has no schema that it may use".into())
        }
        error => error,
    }
}
