//! Decides when requests take so much more or less of a link than its use that the pacer should state another.
//!
//! The mean of n requests, whose sizes vary about as much as they are large, is off by about 1/√n. A use is
//! changed once the mean differs from it by twice that, and by a little more.
//!
//! A request counts only once it has ended. If corrections were counted as they came, those of many earlier
//! requests could be set against a few new ones, and each change would cause the next.

use std::{collections::BTreeMap, time::Duration};

use super::tally::{LinkTally, Sample, Tally};
use crate::{
    model::{Id, Uses},
    protocol::Time,
};

/// A difference of under this share is never worth a change.
const TOLERANCE: f64 = 0.02;
/// Requests count half as much after this long.
const HALF_LIFE: Duration = Duration::from_secs(30);
/// After a change, all earlier requests together count as this much of one.
const TRACE: f64 = 0.01;
/// A request that has not been sent may never be, so it raises a use by at most this factor.
const MOST_ON_TRUST: f64 = 10.0;
/// The server stores each change. So they are this far apart at least,
const LEAST_GAP: Duration = Duration::from_secs(2);
/// and this far on average,
pub(super) const MEAN_GAP: Duration = Duration::from_secs(10);
/// with this many to spare.
pub(super) const SPARE_CHANGES: u32 = 3;
/// A use that was stated and has not come into force is stated again after this long.
const RETRY: Duration = Duration::from_secs(30);

#[derive(Debug, Default)]
pub(super) struct Drift {
    links: BTreeMap<String, Estimate>,
    /// No change is made before this.
    earliest: Time,
    /// When the changes so far would have been paid for, at one in each [`MEAN_GAP`].
    paid_until: Time,
}

#[derive(Debug, Default)]
struct Estimate {
    /// These two hold the requests since the link's use was last stated.
    finished: Sample,
    charged: Sample,
    stated: Option<f64>,
    /// A caller has been held back since then. One that was denied once and has left is trusted only once.
    has_held: bool,
    /// When the stated use may be repeated, while it is not in force.
    retry: Time,
}

impl Drift {
    /// If the terms should change, returns every use that has been learnt for the links on the path.
    pub fn review(&mut self, tally: &Tally) -> Option<Uses> {
        let (now, mut has_changed) = (tally.end, false);
        for link in &tally.links {
            let estimate = self.links.entry(link.id.clone()).or_default();
            estimate.add(tally, link);
            if now >= self.earliest
                && let Some(better) = estimate.better_use(tally, link)
            {
                estimate.note_stated(better, now);
                has_changed = true;
            }
        }
        if !has_changed {
            return None;
        }
        self.paid_until = self.paid_until.max(now) + MEAN_GAP;
        self.earliest =
            (now + LEAST_GAP).max(self.paid_until.saturating_sub(SPARE_CHANGES * MEAN_GAP));
        let stated = |link: &LinkTally| Id::new(&link.id).ok().zip(self.links[&link.id].stated);
        Some(tally.links.iter().filter_map(stated).collect())
    }
}

impl Estimate {
    fn add(&mut self, tally: &Tally, link: &LinkTally) {
        let kept = 0.5_f64.powf(tally.length.div_duration_f64(HALF_LIFE));
        for (sample, new) in
            [(&mut self.finished, link.finished), (&mut self.charged, link.charged)]
        {
            sample.fade(kept);
            sample.add(new);
        }
        self.has_held |= tally.holds > 0;
        if self.stated == Some(link.in_force) {
            self.retry = Time::ZERO;
        }
    }

    fn better_use(&self, tally: &Tally, link: &LinkTally) -> Option<f64> {
        let mut count = self.finished.count.max(self.charged.count);
        let mut mean =
            self.finished.mean().unwrap_or(link.declared) + self.charged.mean().unwrap_or(0.0);
        // Under a use that is far off, the first request may wait for a long time. It is then all there is to go by.
        let is_stuck = self.has_held && tally.takes == 0 && tally.awaited > 0.0;
        if count == 0.0 && is_stuck && tally.wanted > 0.0 {
            (count, mean) = (1.0, (link.wanted / tally.wanted).min(MOST_ON_TRUST * link.in_force));
        }
        if count == 0.0 || mean <= 0.0 {
            return None;
        }
        let mean = mean.clamp(Uses::RANGE.0, Uses::RANGE.1);
        let margin = 1.0 + TOLERANCE + 2.0 / count.sqrt();
        let differs = |other: f64| mean.max(other) > margin * mean.min(other);
        let is_new = tally.end >= self.retry || self.stated.is_none_or(differs);
        (is_new && differs(link.in_force)).then_some(mean)
    }

    /// Starts afresh. A trace of each sample stays, so that it has a mean until new requests end.
    fn note_stated(&mut self, stated: f64, now: Time) {
        for sample in [&mut self.finished, &mut self.charged] {
            sample.fade(TRACE / sample.count.max(TRACE));
        }
        (self.stated, self.retry, self.has_held) = (Some(stated), now + RETRY, false);
    }
}
