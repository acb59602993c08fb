//! Turning what clients report into caps on their sources.
//!
//! A stated need is the source's cap. It can only lower a target, so a false one gains nothing. A client that
//! states none is judged by its use, in [`lending`](super::lending).
//!
//! Each new cap costs a solve. So a lease gets a new limit at most twice in an [`interval`], and a limit that comes
//! sooner waits. A cap is always lifted at once, which can happen only once for each limit.

use std::time::Duration;

use super::{Context, Leases};
use crate::{
    model::{Id, number},
    protocol::Need,
};

const MIN_INTERVAL: Duration = Duration::from_millis(20);
/// The interval grows with the number of leases, so that all together state at most 2,500 limits a second.
const INTERVAL_PER_LEASE: Duration = Duration::from_micros(400);
/// A limit that waits for a target is tried again after at most this long.
const MAX_RETRY: Duration = Duration::from_millis(100);

/// The least time that a client should leave between two limited needs.
pub(super) fn interval(lease_count: usize) -> Duration {
    MIN_INTERVAL.max(INTERVAL_PER_LEASE.saturating_mul(lease_count as u32))
}

/// The cap for a need. It is always in the range of rates that the methods are made for.
pub(super) fn cap_for(need: Need) -> Option<f64> {
    match need.limit()? {
        rate if number::rate(rate).is_ok() => Some(rate),
        rate => (rate < 1.0).then_some(0.0),
    }
}

impl Leases {
    /// Gives a lease's source the cap that its latest report calls for, now or as soon as that is allowed.
    pub(super) fn update_cap(&mut self, lease: &Id, context: &mut Context) {
        // Half the interval leaves room for reports that the network has bunched up.
        let (pause, now) = (interval(self.holders.len()) / 2, context.now);
        let Ok((holder, slot)) = self.holders.current_mut(lease) else { return };
        let terms = &context.registry.sources()[slot].terms;
        let cap = holder.next_cap(terms.cap, now);
        if cap == terms.cap {
            return;
        }
        if cap.is_some() && holder.need().is_some() {
            // A grant is not cut while its source's new terms have no target. So new terms wait until the grant
            // has come down to the present target, or a client could keep its rate by changing its need.
            let target = context.allocation.target(slot, terms);
            let is_outdated = target.is_none_or(|target| holder.holding.exceeds(&target));
            let due =
                if is_outdated { now + pause.min(MAX_RETRY) } else { now }.max(holder.next_limit);
            if now < due {
                if !std::mem::replace(&mut holder.has_deferred_cap, true) {
                    self.deferred_caps.insert(due, lease);
                }
                return;
            }
            holder.next_limit = now + pause;
        }
        context.registry.set_cap(slot, cap);
        self.review.forget(slot);
    }

    /// Sets the caps whose time has come.
    pub(super) fn set_deferred_caps(&mut self, context: &mut Context) {
        while let Some(lease) = self.deferred_caps.pop_due(context.now) {
            let Some(holder) = self.holders.get_mut(&lease) else { continue };
            holder.has_deferred_cap = false;
            if holder.need().is_some() {
                self.update_cap(&lease, context);
            }
        }
    }
}
