//! When a method may stop.

use super::Phase;
use crate::algorithm::{Assessment, Layout, Progress};

/// The link crossings after which a slice ends and its result is published: a few milliseconds.
const SLICE: usize = 500_000;
/// A rate or a price is still if it moves by less than this share over a stretch of rounds.
const STILL: f64 = 1e-5;
/// A method that has not met its tolerance by now will not, and should stop using the processor.
pub(super) const MAX_ROUNDS: u64 = 1_000_000;

/// The gap is a sum, which one newcomer among many does not move. So once it is met the method goes
/// on until nothing moves, or for some times longer where an average only creeps.
#[derive(Default)]
pub(super) struct Rest {
    /// The round in which the gap first met the tolerance.
    met: Option<u64>,
}

impl Rest {
    pub fn judge(
        &mut self,
        tolerance: f64,
        layout: &Layout,
        before: &Assessment,
        after: &Assessment,
    ) -> Phase {
        let Progress { rounds, gap, .. } = after.progress;
        if gap <= tolerance {
            let met = *self.met.get_or_insert(rounds);
            if is_still(layout, before, after)
                || rounds >= Progress::last_round(met).min(MAX_ROUNDS)
            {
                return Phase::Optimal;
            }
        }
        if rounds >= MAX_ROUNDS { Phase::RoundLimit } else { Phase::Converging }
    }
}

pub(super) fn rounds_in_a_slice(hops: usize, layout: &Layout) -> u64 {
    (SLICE / (hops + layout.links.len() + 100)) as u64
}

fn is_still(layout: &Layout, before: &Assessment, after: &Assessment) -> bool {
    let near = |a: f64, b: f64| (a - b).abs() <= STILL * a.max(b);
    let total = |result: &Assessment, source| result.rates[layout.paths_of(source)].iter().sum();
    before.rates.len() == after.rates.len()
        && before.estimate.prices.iter().zip(&after.estimate.prices).all(|(&a, &b)| near(a, b))
        && (0..layout.source_count())
            .all(|source| near(total(before, source), total(after, source)))
}
