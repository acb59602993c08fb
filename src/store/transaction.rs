//! Where statements run. Every one is in a transaction, since only a transaction keeps its backend
//! and its settings through a pooler.
//!
//! sqlx's own pool for either database takes nothing but a URL, which can neither name several hosts
//! nor suit a pooler. So only SQLite uses it, and the executors here hide the difference.

use std::sync::Arc;

use futures_util::{
    FutureExt, StreamExt, TryFutureExt, TryStreamExt,
    future::BoxFuture,
    stream::{self, BoxStream},
};
use sqlx::{
    Any, AnyPool, Describe, Either, Execute, Executor, SqlStr,
    any::{AnyQueryResult, AnyRow, AnyStatement, AnyTypeInfo},
};
use sqlx_core::any::AnyConnectionBackend as Backend;

use super::{
    deadline,
    error::Result,
    postgres::{self, Access},
};

type Step = sqlx::Result<Either<AnyQueryResult, AnyRow>>;

#[derive(Clone)]
pub(super) enum Pool {
    Postgres(Arc<postgres::Pool>),
    Sqlite(AnyPool),
}

impl Pool {
    pub async fn begin(&self, access: Access) -> Result<Transaction> {
        Ok(match (self, access) {
            (Self::Postgres(pool), _) => {
                Transaction::Postgres(Box::pin(pool.begin(access, deadline::current())).await?)
            }
            (Self::Sqlite(pool), Access::Read) => Transaction::Sqlite(pool.begin().await?),
            (Self::Sqlite(pool), Access::Write) => {
                Transaction::Sqlite(pool.begin_with("BEGIN IMMEDIATE").await?)
            }
        })
    }
}

/// It is rolled back if it is dropped.
pub(super) enum Transaction {
    Postgres(postgres::Transaction),
    Sqlite(sqlx::Transaction<'static, Any>),
}

impl Transaction {
    pub async fn commit(self) -> sqlx::Result<()> {
        match self {
            Self::Postgres(transaction) => transaction.commit().await,
            Self::Sqlite(transaction) => transaction.commit().await,
        }
    }
}

impl std::fmt::Debug for Transaction {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Transaction")
    }
}

impl<'c> Executor<'c> for &'c mut Transaction {
    type Database = Any;

    fn fetch_many<'e, 'q: 'e, E>(self, mut query: E) -> BoxStream<'e, Step>
    where
        'c: 'e,
        E: 'q + Execute<'q, Any>,
    {
        let connection = match self {
            Transaction::Postgres(transaction) => transaction.connection(),
            Transaction::Sqlite(transaction) => return transaction.fetch_many(query),
        };
        let persistent = query.persistent();
        match query.take_arguments() {
            Ok(arguments) => Backend::fetch_many(connection, query.sql(), persistent, arguments),
            Err(error) => stream::iter([Err(sqlx::Error::Encode(error))]).boxed(),
        }
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, sqlx::Result<Option<AnyRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Any>,
    {
        self.fetch_all(query).map_ok(|rows| rows.into_iter().next()).boxed()
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [AnyTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<AnyStatement>>
    where
        'c: 'e,
    {
        match self {
            Transaction::Postgres(it) => Backend::prepare_with(it.connection(), sql, parameters),
            Transaction::Sqlite(it) => it.prepare_with(sql, parameters),
        }
    }

    fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, sqlx::Result<Describe<Any>>>
    where
        'c: 'e,
    {
        match self {
            Transaction::Postgres(it) => Backend::describe(it.connection(), sql),
            Transaction::Sqlite(it) => it.describe(sql),
        }
    }
}

/// Runs each statement in a transaction of its own, and gives its rows once that has committed.
pub(super) struct Autocommit {
    pool: Pool,
    access: Access,
}

impl Autocommit {
    pub fn new(pool: Pool, access: Access) -> Self {
        Self { pool, access }
    }
}

impl std::fmt::Debug for Autocommit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Autocommit")
    }
}

impl<'c> Executor<'c> for &'c Autocommit {
    type Database = Any;

    fn fetch_many<'e, 'q: 'e, E>(self, query: E) -> BoxStream<'e, Step>
    where
        'c: 'e,
        E: 'q + Execute<'q, Any>,
    {
        let run = async move {
            let mut transaction = self.pool.begin(self.access).await?;
            let steps: Vec<_> = transaction.fetch_many(query).try_collect().await?;
            transaction.commit().await?;
            Ok(stream::iter(steps).map(Ok))
        };
        run.try_flatten_stream().boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, sqlx::Result<Option<AnyRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Any>,
    {
        self.fetch_all(query).map_ok(|rows| rows.into_iter().next()).boxed()
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [AnyTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<AnyStatement>>
    where
        'c: 'e,
    {
        async move { self.pool.begin(self.access).await?.prepare_with(sql, parameters).await }
            .boxed()
    }

    fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, sqlx::Result<Describe<Any>>>
    where
        'c: 'e,
    {
        async move { self.pool.begin(self.access).await?.describe(sql).await }.boxed()
    }
}
