//! When a lease runs out, for threads other than the one that renews it.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use crate::clock::Instant;

/// The session task announces an expiry only once it gets to run. After the process has been
/// suspended, a sending thread may run first, so it checks this before it uses its grant.
#[derive(Debug)]
pub(super) struct Deadline {
    origin: Instant,
    nanoseconds: AtomicU64,
}

impl Deadline {
    pub fn never() -> Self {
        Self { origin: Instant::now(), nanoseconds: AtomicU64::new(u64::MAX) }
    }

    pub fn set(&self, end: Instant) {
        let nanoseconds = (end - self.origin).as_nanos();
        self.nanoseconds.store(nanoseconds.try_into().unwrap_or(u64::MAX), Relaxed);
    }

    pub fn has_passed(&self, now: Instant) -> bool {
        now - self.origin >= Duration::from_nanos(self.nanoseconds.load(Relaxed))
    }
}
