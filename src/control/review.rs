//! Finding the leases whose grants should move, without looking at all of a crowd.

use std::time::Duration;

use super::{Operator, Phase, holder::Precision};
use crate::{model::Id, protocol::Time};

/// Among more leases than this, a change of price alone waits for the lease's next report.
const CROWD: usize = 1000;
/// A review of a crowd is followed by a pause, so that reviews take only a part of the time however
/// fast the targets come.
const PAUSE_PER_LEASE: Duration = Duration::from_micros(2);
const PAUSE_PER_SLOT: Duration = Duration::from_nanos(20);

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

impl Operator {
    pub(super) fn precision(&self) -> Precision {
        Precision::new(self.holders.len(), self.allocation.phase != Phase::Converging)
    }

    pub(super) fn review_grants(&mut self, now: Time) {
        if now < self.review.not_before {
            return;
        }
        let is_crowd = self.holders.len() > CROWD;
        let (leases, slots): (Vec<_>, _) = match std::mem::take(&mut self.review.due) {
            Due::Nobody => return,
            Due::Waiting => (self.waiting.iter().cloned().collect(), 0),
            Due::Everyone if is_crowd => (self.discontented(), self.terms.len()),
            Due::Everyone => {
                let mut watched: Vec<_> = self
                    .holders
                    .iter()
                    .filter(|(_, holder)| holder.watched)
                    .map(|(lease, _)| lease.clone())
                    .collect();
                watched.sort_unstable();
                (watched, 0)
            }
        };
        leases.iter().for_each(|lease| self.pursue(lease, now));
        if is_crowd {
            self.review.not_before =
                now + PAUSE_PER_LEASE * leases.len() as u32 + PAUSE_PER_SLOT * slots as u32;
        }
    }

    /// The watched leases that are not known to be content.
    fn discontented(&self) -> Vec<Id> {
        let (allocation, band) = (&*self.allocation, self.precision().band);
        let slots =
            self.review.content.iter().take(allocation.layout.source_count()).enumerate().filter(
                |&(slot, &granted)| {
                    let target: f64 =
                        allocation.result.rates[allocation.layout.paths_of(slot)].iter().sum();
                    !((1.0 - band) * target..=target).contains(&granted)
                },
            );
        let leases = slots.filter_map(|(slot, _)| self.sources.at(slot)?.holder.as_ref());
        leases
            .filter(|lease| self.holders.get(*lease).is_some_and(|holder| holder.watched))
            .cloned()
            .collect()
    }
}
