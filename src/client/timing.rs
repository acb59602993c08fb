//! What the session knows of its server's pace, for a pacer that decides when to lend.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

#[derive(Debug, Default)]
pub(super) struct Timing {
    need_interval: AtomicU64,
    round_trip: AtomicU64,
}

impl Timing {
    pub fn set(&self, need_interval: Duration, round_trip: Duration) {
        let nanoseconds = |time: Duration| time.as_nanos().try_into().unwrap_or(u64::MAX);
        self.need_interval.store(nanoseconds(need_interval), Relaxed);
        self.round_trip.store(nanoseconds(round_trip), Relaxed);
    }

    /// The least time between two limited needs. It is zero if the server takes no needs, or cannot be reached.
    pub fn need_interval(&self) -> Duration {
        Duration::from_nanos(self.need_interval.load(Relaxed))
    }

    pub fn round_trip(&self) -> Duration {
        Duration::from_nanos(self.round_trip.load(Relaxed))
    }
}
