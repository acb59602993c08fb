//! This server's right to act for one network, and how long it lasts.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use tokio_util::sync::CancellationToken;

use crate::{clock::Instant, model::Id, store::Fence};

/// Clones share their state.
#[derive(Clone)]
pub(crate) struct Ownership {
    pub fence: Fence,
    /// Cancelling it ends the network's task and its streams.
    pub stop: CancellationToken,
    since: Instant,
    /// When it ends, in microseconds after `since`. It is `None` for a server that runs alone.
    until: Option<Arc<AtomicU64>>,
    is_disowned: Arc<AtomicBool>,
}

impl Ownership {
    /// For a server that runs alone, and so needs no renewals.
    pub fn unlimited(fence: Fence, stop: CancellationToken) -> Self {
        Self { fence, stop, since: Instant::now(), until: None, is_disowned: Arc::default() }
    }

    /// For a member of a fleet. It does not hold until it is given an end.
    pub fn expiring(fence: Fence, stop: CancellationToken) -> Self {
        Self { until: Some(Arc::default()), ..Self::unlimited(fence, stop) }
    }

    pub fn network(&self) -> &Id {
        &self.fence.network
    }

    pub fn age(&self) -> Duration {
        self.since.elapsed()
    }

    /// The end may move either way.
    pub fn set_end(&self, end: Instant) {
        if let Some(until) = &self.until {
            until.store((end - self.since).as_micros() as u64, SeqCst);
        }
    }

    /// Stops the network, because the database no longer knows this ownership.
    pub fn disown(&self) {
        self.is_disowned.store(true, SeqCst);
        self.stop.cancel();
    }

    pub fn is_disowned(&self) -> bool {
        self.is_disowned.load(SeqCst)
    }

    /// Whether the server may answer the requests that have arrived so far. The answer may then leave
    /// however late: a client counts its lease from when it asked, which was before any successor
    /// began.
    pub fn holds(&self) -> bool {
        self.end().is_none_or(|end| Instant::now() < end)
    }

    /// When it ends unless it is extended.
    pub fn end(&self) -> Option<Instant> {
        Some(self.since + Duration::from_micros(self.until.as_ref()?.load(SeqCst)))
    }

    /// How long ago it ended, or zero if it still holds.
    pub fn lapse(&self) -> Duration {
        self.end().map_or(Duration::ZERO, Instant::elapsed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{clock::simulate_suspension, ownership::TERM};

    #[test]
    fn an_ownership_runs_out_while_the_machine_is_suspended() {
        let fence = Fence { network: Id::new("wan").unwrap(), epoch: 1 };
        let ownership = Ownership::expiring(fence, CancellationToken::new());
        ownership.set_end(Instant::now() + 100 * TERM);
        assert!(ownership.holds());
        simulate_suspension(100 * TERM);
        assert!(!ownership.holds());
    }
}
