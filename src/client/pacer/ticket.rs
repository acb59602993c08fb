//! What a caller gets for a request whose size it may not know yet.

use std::{fmt, sync::Arc, time::Duration};

use super::{link::Cost, shared::Shared};
use crate::client::{Error, PathGrant};

/// Leave to send one request now. If it is dropped, the request counts as it was acquired.
///
/// Drop it once the request has ended, since only then does the pacer learn from its size. It does not keep the
/// lease alive, and holds nobody up.
pub struct Ticket {
    shared: Arc<Shared>,
    paid: Cost,
    /// The path when it was issued, which says what was paid on the links that the caller did not name.
    path: Arc<PathGrant>,
}

/// The answer of [`Pacer::try_acquire`](super::Pacer::try_acquire).
#[derive(Debug)]
#[must_use]
#[non_exhaustive]
pub struct Decision {
    /// Set if the request may be sent. If it is not, nothing was taken.
    pub ticket: Option<Ticket>,
    /// For a request that may not be sent: how long until it could be, if nobody else takes anything. It is
    /// short while a higher grant is on its way, and `None` if the grant is 0 with none on its way.
    pub retry_after: Option<Duration>,
    /// How much more could be acquired at once, by requests that name no link.
    pub remaining: u64,
}

impl Ticket {
    pub(super) fn new(shared: Arc<Shared>, paid: Cost, path: Arc<PathGrant>) -> Self {
        Self { shared, paid, path }
    }

    /// Says what the request has really taken of some links, in all. What it was charged beyond that is
    /// given back. What it took beyond its charge may leave a debt, which later requests wait for.
    ///
    /// It never waits, and may be called again as more becomes known. It fails, and changes nothing, if
    /// a link is not on the path or an amount is negative or not finite.
    pub fn settle(&mut self, uses: &[(&str, f64)]) -> Result<(), Error> {
        let buckets = &mut self.shared.state().buckets;
        let real = buckets.cost(0, uses).map_err(Error::invalid_argument)?;
        buckets.settle(&mut self.paid, &self.path, real, self.shared.now());
        self.shared.changed.notify_waiters();
        Ok(())
    }

    /// Gives everything back, for a request that was not sent after all.
    pub fn cancel(mut self) {
        self.shared.state().buckets.refund(&std::mem::take(&mut self.paid), &self.path);
        self.shared.changed.notify_waiters();
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if !self.paid.is_empty() {
            self.shared.state().buckets.finish(&self.paid);
        }
    }
}

impl fmt::Debug for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticket").finish_non_exhaustive()
    }
}
