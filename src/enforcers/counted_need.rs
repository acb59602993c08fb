//! Finds a source's need from counters that are read now and then, where the bucket is the kernel's or Envoy's.

use std::collections::VecDeque;

use crate::{client::Grant, protocol::Need};

/// A limit is worth stating only if it is under this part of the share, or this far from the last one.
const WORTH_STATING: f64 = 0.85;

/// How much a source keeps beyond its use. The rarer its samples are, the more it needs.
#[derive(Clone, Copy)]
pub(super) struct Margins {
    /// How many samples are remembered.
    pub memory: usize,
    /// The need as a multiple of the highest of them.
    pub headroom: f64,
    /// The least need, as a part of the full share.
    pub reserve: f64,
}

pub(super) struct CountedNeed {
    margins: Margins,
    /// The latest rates in use. One that was held back counts as infinite.
    samples: VecDeque<f64>,
    /// The last full share that was granted.
    share: f64,
    need: Need,
}

impl CountedNeed {
    pub fn new(margins: Margins) -> Self {
        let samples = vec![f64::INFINITY; margins.memory].into();
        Self { margins, samples, share: 0.0, need: Need::FullShare }
    }

    pub fn observe(&mut self, used: f64, is_held_back: bool, grant: &Grant) -> Need {
        if self.need == Need::FullShare && !grant.lending {
            self.share = grant.rate;
        }
        self.samples.pop_front();
        self.samples.push_back(if is_held_back { f64::INFINITY } else { used });
        let peak = self.samples.iter().copied().fold(0.0, f64::max);
        let limit = (self.margins.headroom * peak).max(self.margins.reserve * self.share);
        let is_near = |stated: f64| limit.min(stated) > WORTH_STATING * limit.max(stated);
        if limit >= WORTH_STATING * self.share {
            self.need = Need::FullShare;
        } else if !self.need.limit().is_some_and(is_near) {
            self.need = Need::at_most(limit);
        }
        self.need
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_lends_after_a_quiet_spell_and_asks_for_its_share_once_it_is_held_back() {
        let mut need = CountedNeed::new(Margins { memory: 2, headroom: 2.0, reserve: 0.01 });
        let full = Grant { rate: 100.0, ..Grant::default() };
        let lent = Grant { rate: 20.0, lending: true, ..Grant::default() };
        let steps = [
            (10.0, false, &full, None),
            (10.0, false, &full, Some(20.0)),
            (10.5, false, &lent, Some(20.0)),
            (0.0, false, &lent, Some(20.0)),
            (0.0, false, &lent, Some(1.0)),
            (1.0, true, &lent, None),
            (1.0, false, &lent, None),
            (45.0, false, &full, None),
        ];
        for (nth, (used, is_held_back, grant, limit)) in steps.into_iter().enumerate() {
            assert_eq!(need.observe(used, is_held_back, grant).limit(), limit, "step {nth}");
        }
    }
}
