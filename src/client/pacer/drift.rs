//! Decides when requests take so much more or less of a link than its use that the pacer should state another.
//!
//! The mean of n requests, whose sizes vary about as much as they are large, is off by about 1/√n. A use is
//! changed once the mean differs from it by twice that, and by a little more.

use std::{collections::BTreeMap, time::Duration};

use super::tally::{LinkTally, Tally};
use crate::{
    model::{Id, Uses},
    protocol::Time,
};

/// A difference of under this share is never worth a change.
const TOLERANCE: f64 = 0.02;
/// Requests count half as much after this long.
const HALF_LIFE: Duration = Duration::from_secs(30);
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
    sample: Sample,
    stated: Option<f64>,
    /// When the stated use may be repeated, while it is not in force.
    retry: Time,
}

/// The requests since the link's use was last stated.
#[derive(Clone, Copy, Debug, Default)]
struct Sample {
    count: f64,
    amount: f64,
    load: f64,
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
                let sample = Sample::default();
                *estimate = Estimate { sample, stated: Some(better), retry: now + RETRY };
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
        let Sample { count, amount, load } = self.sample;
        self.sample = Sample {
            count: kept * count + tally.takes as f64,
            amount: kept * amount + tally.spent,
            load: kept * load + link.spent,
        };
        if self.stated == Some(link.in_force) {
            self.retry = Time::ZERO;
        }
    }

    fn better_use(&self, tally: &Tally, link: &LinkTally) -> Option<f64> {
        let Sample { mut count, mut amount, mut load } = self.sample;
        // Under a use that is far off, nothing may pass for a long time. The request that waits then counts.
        if tally.takes == 0 && tally.awaited > 0.0 {
            (count, amount) = (count + 1.0, amount + tally.wanted);
            load += link.wanted.min(MOST_ON_TRUST * link.in_force * tally.wanted);
        }
        if amount <= 0.0 || load <= 0.0 {
            return None;
        }
        let mean = (load / amount).clamp(Uses::RANGE.0, Uses::RANGE.1);
        let margin = 1.0 + TOLERANCE + 2.0 / count.sqrt();
        let differs = |other: f64| mean.max(other) > margin * mean.min(other);
        let is_new = tally.end >= self.retry || self.stated.is_none_or(differs);
        (is_new && differs(link.in_force)).then_some(mean)
    }
}
