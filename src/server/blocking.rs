//! Helpers for work that must not hold up the async workers, or bring down its caller.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use tokio::task::JoinHandle;

/// Runs `work` on this thread. If it is large, the thread's other tasks are first moved elsewhere.
pub(super) fn off_the_workers<T>(is_large: bool, work: impl FnOnce() -> T) -> T {
    if is_large { tokio::task::block_in_place(work) } else { work() }
}

/// Waits for the result of a task. If the task has panicked, so does the caller.
pub(super) async fn joined<T>(task: &mut JoinHandle<T>) -> T {
    match task.await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // Only a runtime that is shutting down cancels tasks, and it is about to drop this one.
        Err(Err(_)) => std::future::pending().await,
    }
}

/// The message of a panic that has been caught.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Panic(String);

/// Runs `work`, and catches a panic in it. The caller must discard whatever `work` was changing.
pub(super) async fn contained<T>(work: impl Future<Output = T>) -> Result<T, Panic> {
    AssertUnwindSafe(work).catch_unwind().await.map_err(|panic| {
        let formatted = panic.downcast_ref::<String>().map(String::as_str);
        Panic(formatted.or(panic.downcast_ref().copied()).unwrap_or("a panic").into())
    })
}
