//! A bounded set of connections, and the transactions on them.
//!
//! Nothing is left in a session: each transaction brings its own settings and locks, so that it runs
//! the same through a pooler. Those settings have Postgres end whatever outlasts its deadline.
//!
//! No setting ends a commit that waits for a synchronous standby, and nor does hanging up. Cancelling
//! it would show others a change that the standby lacks. So every write holds an advisory lock of its
//! own, and after a commit has gone unanswered, later writes first wait for that lock. A stall thus
//! ties up no more backends than the pool has connections.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use sqlx::{AssertSqlSafe, Connection as _, Executor, PgConnection, SqlSafeStr, SqlStr};
use sqlx_core::any::AnyConnectionBackend as Backend;
use tokio::{
    runtime::Handle,
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, timeout_at},
};

use super::connector::Connector;
use crate::store::{
    deadline::{TIMEOUT, within},
    error::Result,
};

/// A connection is replaced at this age, so that a change of address or of password reaches it.
const MAX_AGE: Duration = Duration::from_mins(10);
/// How long a write may keep its locks while this server says nothing. If the server has been
/// suspended, its successor needs those rows.
const MAX_SILENCE: Duration = Duration::from_secs(3);
const MAX_LOCK_WAIT: Duration = TIMEOUT.saturating_mul(2);

#[derive(Clone, Copy, PartialEq)]
pub(in crate::store) enum Access {
    Read,
    Write,
}

pub(in crate::store) struct Pool {
    connector: Arc<Connector>,
    slots: Arc<Semaphore>,
    state: Mutex<State>,
    /// Held by the one write that waits for the unanswered commits. The others need no connection.
    recovery: tokio::sync::Mutex<()>,
}

struct State {
    idle: Vec<Connection>,
    /// Connections from before this time are not used again.
    last_reset: Instant,
    /// The keys of the advisory locks that unanswered commits may still hold.
    unanswered: Vec<i64>,
}

struct Connection {
    raw: PgConnection,
    opened: Instant,
}

impl Pool {
    pub fn new(connector: Arc<Connector>, size: usize) -> Arc<Self> {
        let state = State { idle: Vec::new(), last_reset: Instant::now(), unanswered: Vec::new() };
        Arc::new(Self {
            connector,
            slots: Arc::new(Semaphore::new(size)),
            state: state.into(),
            recovery: Default::default(),
        })
    }

    /// Another pool for the same database.
    pub fn sibling(&self, size: usize) -> Arc<Self> {
        Self::new(self.connector.clone(), size)
    }

    /// Gives up all present connections, each as soon as it is idle.
    pub fn reset(&self) {
        let mut state = self.state();
        state.idle.clear();
        state.last_reset = Instant::now();
    }

    pub async fn close(&self) {
        let idle = std::mem::take(&mut self.state().idle);
        for connection in idle {
            _ = connection.raw.close().await;
        }
    }

    pub async fn begin(self: &Arc<Self>, access: Access, deadline: Instant) -> Result<Transaction> {
        let slot = self.slots.clone().acquire_owned().await.expect("the semaphore is never closed");
        let mut recovery = None;
        if access == Access::Write && !self.state().unanswered.is_empty() {
            recovery = Some(self.recovery.lock().await);
        }
        let unanswered = self.state().unanswered.clone();
        let recovery = recovery.filter(|_| !unanswered.is_empty());

        let key = fastrand::i64(0..);
        let connection = self.connection_in(|| begin_statement(access, key, deadline)).await?;
        let open = Open { pool: self.clone(), connection, deadline, committing: None, _slot: slot };
        let mut transaction = Transaction { open: Some(open), access, key };
        if recovery.is_some() {
            let waits =
                unanswered.iter().map(|key| format!("SELECT pg_advisory_xact_lock({key});"));
            let waiting = transaction.connection().execute(AssertSqlSafe(String::from_iter(waits)));
            within(MAX_LOCK_WAIT + TIMEOUT, async { Ok(waiting.await?) }).await?;
            self.state().unanswered.retain(|key| !unanswered.contains(key));
        }
        Ok(transaction)
    }

    /// A connection on which the statement `begin` has run.
    async fn connection_in(&self, begin: impl Fn() -> SqlStr) -> Result<Connection> {
        if let Some(mut idle) = self.take_idle() {
            let begun = async { Ok(Backend::begin(&mut idle.raw, Some(begin())).await?) };
            match within(TIMEOUT / 2, begun).await {
                Ok(()) => return Ok(idle),
                // Whatever has ended this one, such as a restart, has likely ended the others too.
                Err(_) => self.reset(),
            }
        }
        let mut new = Connection { opened: Instant::now(), raw: self.connector.connect().await? };
        Backend::begin(&mut new.raw, Some(begin())).await?;
        Ok(new)
    }

    fn take_idle(&self) -> Option<Connection> {
        let State { idle, last_reset, .. } = &mut *self.state();
        idle.retain(|it| it.opened >= *last_reset && it.opened.elapsed() < MAX_AGE);
        idle.pop()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Overrides every default of the role or the database on which the statements depend.
fn begin_statement(access: Access, key: i64, deadline: Instant) -> SqlStr {
    let left = deadline.saturating_duration_since(Instant::now());
    // Postgres gives up a little before this server does, so that the error says why. Zero would
    // mean no limit.
    let millis = |most: Duration| left.mul_f64(0.9).min(most).as_millis().max(1);
    let (mode, silence) = match access {
        Access::Read => (" READ ONLY", left),
        Access::Write => ("", MAX_SILENCE),
    };
    let mut sql = format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED{mode}; SET LOCAL statement_timeout = {}; \
         SET LOCAL lock_timeout = {}; SET LOCAL idle_in_transaction_session_timeout = {}",
        millis(left),
        millis(MAX_LOCK_WAIT),
        millis(silence),
    );
    if access == Access::Write {
        sql += &format!(
            "; SELECT pg_advisory_xact_lock({key}), CASE current_setting('synchronous_commit') \
             WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END"
        );
    }
    AssertSqlSafe(sql).into_sql_str()
}

/// It is rolled back if it is dropped.
pub(in crate::store) struct Transaction {
    /// `None` once it has ended.
    open: Option<Open>,
    access: Access,
    /// That of its advisory lock.
    key: i64,
}

struct Open {
    pool: Arc<Pool>,
    connection: Connection,
    deadline: Instant,
    /// The key of a write whose commit has been sent.
    committing: Option<i64>,
    _slot: OwnedSemaphorePermit,
}

impl Transaction {
    fn open(&mut self) -> &mut Open {
        self.open.as_mut().expect("whatever ends a transaction consumes it")
    }

    pub fn connection(&mut self) -> &mut PgConnection {
        &mut self.open().connection.raw
    }

    pub async fn commit(mut self) -> sqlx::Result<()> {
        self.open().committing = (self.access == Access::Write).then_some(self.key);
        Backend::commit(self.connection()).await?;
        if let Some(Open { pool, connection, .. }) = self.open.take() {
            pool.state().idle.push(connection);
        }
        Ok(())
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if let (Some(open), Ok(runtime)) = (self.open.take(), Handle::try_current()) {
            runtime.spawn(open.roll_back());
        }
    }
}

impl Open {
    /// Keeps the slot until the backend has answered or the deadline has passed. Otherwise callers who
    /// hang up early could start backends faster than Postgres ends them.
    async fn roll_back(mut self) {
        let answer = timeout_at(self.deadline, Backend::rollback(&mut self.connection.raw)).await;
        let mut state = self.pool.state();
        match answer {
            Ok(Ok(())) => {
                state.idle.push(self.connection);
            }
            _ => state.unanswered.extend(self.committing),
        }
    }
}
