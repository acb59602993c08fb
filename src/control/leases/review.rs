//! Deciding which watched leases may need a new grant, and when to look at them.
//!
//! A small network looks at all of them whenever the targets move. A large one looks only at those
//! whose rates are off target. Either pauses after a review, for as long as its pushes take to be answered.

use std::{cmp::Reverse, collections::BTreeSet, time::Duration};

use crate::{
    control::allocator::Allocation,
    model::{Id, Priority},
    protocol::Time,
};

/// A network with more leases than this is large. There, a lease whose price has changed but whose
/// rate has not is told at its next report.
const MANY_LEASES: usize = 1000;
/// The pause after a review grows with its work, so that reviews take only a part of the time however
/// fast the targets come.
const PAUSE_PER_LEASE: Duration = Duration::from_micros(2);
const PAUSE_PER_SLOT: Duration = Duration::from_nanos(20);
/// On a small network, each push beyond the first few adds this to the pause. Meanwhile the targets settle and cuts are
/// acknowledged, so a lease gets one grant where it would get several.
const PAUSE_PER_PUSH: Duration = Duration::from_micros(200);
const FREE_PUSHES: usize = 16;
/// A review breaks off after so many pushes, and pauses for longer. Each push brings a report back,
/// and without a limit those would hold up renewals until leases ran out.
pub(super) const MAX_PUSHES: usize = 1024;
const PAUSE_AT_MAX: Duration = Duration::from_millis(100);

/// Whose grants are worth another look.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Due {
    /// Those that wait for a raise, because room has been freed.
    Waiting,
    /// All, because the targets have moved.
    Everyone,
}

/// The work that a finished review has done.
pub(super) struct Extent {
    /// The leases that it looked at.
    pub leases: usize,
    /// The slots that it scanned to find them.
    pub slots: usize,
    pub pushes: usize,
}

#[derive(Default)]
pub(super) struct Review {
    due: Option<Due>,
    not_before: Time,
    /// The watched leases that are owed a raise, highest priority first.
    waiting: BTreeSet<(Reverse<Priority>, Id)>,
    /// By source slot, the rate of a lease that needs nothing while its target stays within the band
    /// above that rate. Other slots have NaN. This is much faster to scan than the leases, which are
    /// scattered in memory.
    settled: Vec<f64>,
}

pub(super) fn is_large(lease_count: usize) -> bool {
    lease_count > MANY_LEASES
}

impl Review {
    pub fn request(&mut self, due: Due) {
        self.due = self.due.max(Some(due));
    }

    /// When the next review may begin, if one is due.
    pub fn deadline(&self) -> Option<Time> {
        self.due.map(|_| self.not_before)
    }

    /// Says whom to review, if it is time to.
    pub fn begin(&mut self, now: Time) -> Option<Due> {
        self.due.take_if(|_| now >= self.not_before)
    }

    /// Ends a review. If it broke off, it has no `extent` and is due again.
    pub fn end(&mut self, due: Due, extent: Option<Extent>, is_large: bool, now: Time) {
        let pause = match extent {
            Some(Extent { leases, slots, .. }) if is_large => {
                PAUSE_PER_LEASE * leases as u32 + PAUSE_PER_SLOT * slots as u32
            }
            Some(Extent { pushes, .. }) => {
                PAUSE_PER_PUSH * pushes.saturating_sub(FREE_PUSHES) as u32
            }
            None => {
                self.request(due);
                PAUSE_AT_MAX
            }
        };
        self.not_before = now + pause;
    }

    /// Moves a lease from one place in the list of those that wait to another. `None` is off the list.
    pub fn set_waiting(&mut self, lease: &Id, from: Option<Priority>, to: Option<Priority>) {
        if from != to {
            from.map(|priority| self.waiting.remove(&(Reverse(priority), lease.clone())));
            self.waiting.extend(to.map(|priority| (Reverse(priority), lease.clone())));
        }
    }

    /// The leases that wait for a raise, in order of priority and then of id.
    pub fn waiting(&self) -> Vec<Id> {
        self.waiting.iter().map(|(_, lease)| lease.clone()).collect()
    }

    /// Whether a review is due that will offer room to a higher priority first.
    pub fn is_due_above(&self, priority: Priority) -> bool {
        self.due.is_some() && self.waiting.first().is_some_and(|(first, _)| first.0 > priority)
    }

    /// Notes that the lease on a slot has this rate, and needs no look until its target moves away.
    pub fn remember(&mut self, slot: usize, rate: f64) {
        self.settled.resize(self.settled.len().max(slot + 1), f64::NAN);
        self.settled[slot] = rate;
    }

    /// Notes that a slot needs a look whatever its target is.
    pub fn forget(&mut self, slot: usize) {
        self.remember(slot, f64::NAN);
    }

    /// The slots that are not known to be within `band` below their targets, the furthest off first.
    pub fn off_target(&self, allocation: &Allocation, band: f64) -> Vec<usize> {
        let granted = self.settled.iter().take(allocation.layout.source_count());
        let misses = granted.enumerate().filter_map(|(slot, &granted)| {
            let target: f64 =
                allocation.result.rates[allocation.layout.paths_of(slot)].iter().sum();
            let is_on_target = ((1.0 - band) * target..=target).contains(&granted);
            (!is_on_target).then(|| (slot, (granted / target - 1.0).abs()))
        });
        let mut misses: Vec<_> = misses.collect();
        // This order puts NaN first, and so newcomers.
        misses.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        misses.into_iter().map(|(slot, _)| slot).collect()
    }
}
