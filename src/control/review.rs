//! Finding the leases whose grants should move, without looking at all of a crowd.

use std::time::Duration;

use super::{Controller, Phase, holder::Precision};
use crate::{model::Id, protocol::Time};

/// Among more leases than this, a change of price alone waits for the lease's next report.
const CROWD: usize = 1000;
/// A review of a crowd is followed by a pause, so that reviews take only a part of the time however
/// fast the targets come.
const PAUSE_PER_LEASE: Duration = Duration::from_micros(2);
const PAUSE_PER_SLOT: Duration = Duration::from_nanos(20);
/// A review breaks off after so many pushes, and pauses for longer. Each push brings a report back,
/// and without a limit those would hold up renewals until leases ran out.
const MAX_PUSHES: usize = 1024;
const PAUSE_AT_MAX: Duration = Duration::from_millis(100);

/// Whose grants are worth another look.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Due {
    #[default]
    Nobody,
    /// Room has been freed.
    Waiting,
    /// Targets have moved.
    Everyone,
}

#[derive(Default)]
pub(super) struct Review {
    due: Due,
    not_before: Time,
    /// By slot: the rate granted, if the lease wants nothing while its target stays in the band above
    /// that. Otherwise NaN. The leases themselves are scattered in memory, and this is not.
    content: Vec<f64>,
}

impl Review {
    pub fn call(&mut self, due: Due) {
        self.due = self.due.max(due);
    }

    pub fn deadline(&self) -> Option<Time> {
        (self.due > Due::Nobody).then_some(self.not_before)
    }

    pub fn note(&mut self, slot: usize, content_with: Option<f64>) {
        self.content.resize(self.content.len().max(slot + 1), f64::NAN);
        self.content[slot] = content_with.unwrap_or(f64::NAN);
    }
}

impl Controller {
    pub(super) fn precision(&self) -> Precision {
        Precision::new(self.holders.len(), self.allocation.phase != Phase::Converging)
    }

    pub(super) fn review_grants(&mut self, now: Time) {
        if now < self.review.not_before {
            return;
        }
        let (due, is_crowd) = (std::mem::take(&mut self.review.due), self.holders.len() > CROWD);
        let known = |_: &Self, lease| Some(lease);
        let pause = match due {
            Due::Nobody => return,
            Due::Waiting => self.pursue_each(self.waiting.iter().cloned().collect(), known, now),
            Due::Everyone if is_crowd => self
                .pursue_each(self.discontented(), Self::watched_lease, now)
                .map(|pause| pause + PAUSE_PER_SLOT * self.terms.len() as u32),
            Due::Everyone => self.pursue_each(self.watched(), known, now),
        };
        if pause.is_none() {
            self.review.call(due);
        }
        if is_crowd {
            self.review.not_before = now + pause.unwrap_or(PAUSE_AT_MAX);
        }
    }

    /// Returns the pause that the work has earned, or `None` if it broke off.
    fn pursue_each<T>(
        &mut self,
        items: Vec<T>,
        lease_of: fn(&Self, T) -> Option<Id>,
        now: Time,
    ) -> Option<Duration> {
        let (most, pause) = (self.notices.len() + MAX_PUSHES, PAUSE_PER_LEASE * items.len() as u32);
        for item in items {
            if self.notices.len() >= most {
                return None;
            }
            if let Some(lease) = lease_of(self, item) {
                self.pursue(&lease, now);
            }
        }
        Some(pause)
    }

    fn watched(&self) -> Vec<Id> {
        let watched = self.holders.iter().filter(|(_, holder)| holder.watched);
        let mut leases: Vec<_> = watched.map(|(lease, _)| lease.clone()).collect();
        leases.sort_unstable();
        leases
    }

    fn watched_lease(&self, slot: usize) -> Option<Id> {
        let lease = self.sources.at(slot)?.holder.as_ref()?;
        self.holders.get(lease)?.watched.then(|| lease.clone())
    }

    /// The slots that are not known to be content, those furthest from their targets first.
    fn discontented(&self) -> Vec<usize> {
        let (allocation, band) = (&*self.allocation, self.precision().band);
        let granted = self.review.content.iter().take(allocation.layout.source_count());
        let misses = granted.enumerate().filter_map(|(slot, &granted)| {
            let target: f64 =
                allocation.result.rates[allocation.layout.paths_of(slot)].iter().sum();
            let is_content = ((1.0 - band) * target..=target).contains(&granted);
            (!is_content).then(|| ((granted / target - 1.0).abs(), slot))
        });
        let mut misses: Vec<_> = misses.collect();
        // This order puts NaN first, and so newcomers.
        misses.sort_by(|a, b| b.0.total_cmp(&a.0));
        misses.into_iter().map(|(_, slot)| slot).collect()
    }
}
