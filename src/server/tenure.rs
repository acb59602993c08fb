//! For how long this server may act for one network.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::store::{Deed, OWNERSHIP};

/// A server stops this long before its ownership can end, in case the clocks' rates differ.
const MARGIN: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub(super) struct Tenure {
    pub deed: Deed,
    /// Ends the network's task and its streams.
    pub stop: CancellationToken,
    pub since: Instant,
    /// In microseconds after `since`. `None` for a server that runs alone.
    until: Option<Arc<AtomicU64>>,
}

impl Tenure {
    pub fn unlimited(deed: Deed, stop: CancellationToken) -> Self {
        Self { deed, stop, since: Instant::now(), until: None }
    }

    /// It counts from when the database was asked, so it always ends before the row says.
    pub fn leased(deed: Deed, stop: CancellationToken, asked: Instant) -> Self {
        let tenure = Self { deed, stop, since: asked, until: Some(Arc::default()) };
        tenure.renewed(asked);
        tenure
    }

    pub fn renewed(&self, asked: Instant) {
        let length = asked.duration_since(self.since) + OWNERSHIP - MARGIN;
        self.until.iter().for_each(|until| _ = until.fetch_max(length.as_micros() as u64, Relaxed));
    }

    /// A request that arrived before this was true may be answered however late: its client counts
    /// the lease from when it asked, which was before any successor began.
    pub fn holds(&self) -> bool {
        self.lapse().is_zero()
    }

    /// Unless it is renewed.
    pub fn end(&self) -> Option<Instant> {
        Some(self.since + Duration::from_micros(self.until.as_ref()?.load(Relaxed)))
    }

    /// For how long it has not held.
    pub fn lapse(&self) -> Duration {
        self.end().map_or(Duration::ZERO, |end| end.elapsed())
    }
}
