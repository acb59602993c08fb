//! Helpers for work that must not hold up the async workers.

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
