//! The bound on a proxy's connections.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use tokio::sync::{AcquireError, OwnedSemaphorePermit, Semaphore};

use crate::server::room_for_connections;

#[derive(Clone)]
pub(crate) struct Places {
    limit: usize,
    free: Arc<Semaphore>,
    was_any_taken: Arc<AtomicBool>,
    has_warned: Arc<AtomicBool>,
}

impl Places {
    /// It raises the limit on open files, of which each connection takes two. There are fewer places if that is too low.
    pub fn new(wanted: usize) -> Self {
        let limit = (room_for_connections(2 * wanted) / 2).max(1);
        let free = Semaphore::new(limit).into();
        Self { limit, free, was_any_taken: Arc::default(), has_warned: Arc::default() }
    }

    pub fn taken(&self) -> usize {
        self.limit - self.free.available_permits()
    }

    pub fn was_any_taken(&self) -> bool {
        self.was_any_taken.load(Relaxed)
    }

    pub(super) async fn take(&self) -> Result<OwnedSemaphorePermit, AcquireError> {
        self.was_any_taken.store(true, Relaxed);
        if self.taken() == self.limit && !self.has_warned.swap(true, Relaxed) {
            tracing::warn!("{} connections are open, so new ones wait", self.limit);
        }
        self.free.clone().acquire_owned().await
    }
}
