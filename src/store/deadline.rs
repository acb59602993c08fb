//! Time limits. The limit of a piece of work also reaches the transactions that it begins, which pass
//! it on to the database.

use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::error::{Result, StoreError};

/// How long the database may take over something small. Larger work gets a multiple of it.
pub(super) const TIMEOUT: Duration = Duration::from_secs(4);

tokio::task_local! {
    static DEADLINE: Instant;
}

pub(super) async fn within<T>(limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    let deadline = Instant::now() + limit;
    timeout_at(deadline, DEADLINE.scope(deadline, work)).await.unwrap_or(Err(StoreError::TimedOut))
}

/// The deadline of the innermost [`within`], or else [`TIMEOUT`] from now.
pub(super) fn current() -> Instant {
    DEADLINE.try_get().unwrap_or_else(|_| Instant::now() + TIMEOUT)
}
