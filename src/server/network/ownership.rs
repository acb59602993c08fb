//! This server's right to act for one network, and how long it lasts.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::{
    model::Id,
    store::{Fence, OWNERSHIP_TERM},
};

/// A server stops this long before its ownership can end, in case the clocks' rates differ.
const MARGIN: Duration = Duration::from_millis(200);

/// Clones see each other's renewals.
#[derive(Clone)]
pub(crate) struct Ownership {
    pub fence: Fence,
    /// Cancelling it ends the network's task and its streams.
    pub stop: CancellationToken,
    pub since: Instant,
    /// When it ends, in microseconds after `since`. It is `None` for a server that runs alone.
    until: Option<Arc<AtomicU64>>,
}

impl Ownership {
    /// For a server that runs alone, and so needs no renewals.
    pub fn unlimited(fence: Fence, stop: CancellationToken) -> Self {
        Self { fence, stop, since: Instant::now(), until: None }
    }

    /// For a member of a fleet. The term counts from when the database was asked, so it always ends
    /// before the database takes it to have ended.
    pub fn expiring(fence: Fence, stop: CancellationToken, asked: Instant) -> Self {
        let ownership = Self { fence, stop, since: asked, until: Some(Arc::default()) };
        ownership.renewed(asked);
        ownership
    }

    pub fn network(&self) -> &Id {
        &self.fence.network
    }

    /// Notes that the database has granted a renewal that was requested at `asked`.
    pub fn renewed(&self, asked: Instant) {
        if let Some(until) = &self.until {
            let length = asked.duration_since(self.since) + OWNERSHIP_TERM - MARGIN;
            until.fetch_max(length.as_micros() as u64, Relaxed);
        }
    }

    /// Whether the server may answer the requests that have arrived so far. The answer may then leave
    /// however late: a client counts its lease from when it asked, which was before any successor
    /// began.
    pub fn holds(&self) -> bool {
        self.lapse().is_zero()
    }

    /// When it ends unless it is renewed.
    pub fn end(&self) -> Option<Instant> {
        Some(self.since + Duration::from_micros(self.until.as_ref()?.load(Relaxed)))
    }

    /// How long ago it ended, or zero if it still holds.
    pub fn lapse(&self) -> Duration {
        self.end().map_or(Duration::ZERO, |end| end.elapsed())
    }
}
