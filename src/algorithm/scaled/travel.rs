//! How far the rates, or the prices, have come since the last restart.

use multiversion::multiversion;

use super::{shard::Shard, vector::greater};
use crate::algorithm::ratio;

#[derive(Clone, Copy, Default)]
pub(super) struct Travel {
    /// The square of the distance, in the norm that the steps give.
    pub squared: f64,
    /// Weighted sums, whose ratio is the mean move as a share of size.
    pub moves: f64,
    pub sizes: f64,
}

impl Travel {
    pub fn and(self, other: Self) -> Self {
        Self {
            squared: self.squared + other.squared,
            moves: self.moves + other.moves,
            sizes: self.sizes + other.sizes,
        }
    }

    pub fn mean(self) -> f64 {
        ratio(self.moves, self.sizes)
    }
}

/// How far a shard's rates have come from its anchor.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
pub(super) fn of_rates(Shard { latest, anchor, steps, .. }: &Shard) -> Travel {
    // Sums in separate lanes can be vectorised, and come out the same on every processor.
    const LANES: usize = 8;
    let mut sums = [[0.0; LANES]; 3];
    let mut add = |lane: usize, rate: f64, before: f64, step: f64| {
        let (moved, size, per_step) =
            ((rate - before).abs(), greater(rate, before), ratio(1.0, step));
        sums[0][lane] += moved * per_step * moved;
        sums[1][lane] += moved * per_step * size;
        sums[2][lane] += size * per_step * size;
    };
    let [latest, anchor, steps] =
        [latest, anchor, steps].map(|by_path| by_path.as_chunks::<LANES>());
    for ((rates, before), steps) in latest.0.iter().zip(anchor.0).zip(steps.0) {
        for lane in 0..LANES {
            add(lane, rates[lane], before[lane], steps[lane]);
        }
    }
    for ((&rate, &before), &step) in latest.1.iter().zip(anchor.1).zip(steps.1) {
        add(0, rate, before, step);
    }
    let [squared, moves, sizes] = sums.map(|lanes| lanes.iter().sum());
    Travel { squared, moves, sizes }
}
