//! How far rates and prices have moved over the last eighth or so of the rounds.

use std::collections::VecDeque;

use crate::algorithm::{Assessment, Layout};

/// A result is compared with the newest that is older by this share of the rounds.
const SPAN: f64 = 0.12;

#[derive(Default)]
pub(super) struct Drift {
    /// The oldest first. There are at most three, since a million sources make them large.
    snapshots: VecDeque<Snapshot>,
}

struct Snapshot {
    round: u64,
    /// By source. Rates fit an `f32`, and prices may not.
    rates: Vec<f32>,
    prices: Vec<f64>,
}

impl Drift {
    pub fn record(&mut self, layout: &Layout, result: &Assessment) {
        let (snapshots, round) = (&mut self.snapshots, result.progress.rounds);
        if snapshots.get(1).is_some_and(|second| second.is_old_at(round)) {
            snapshots.pop_front();
        }
        snapshots.truncate(2);
        let total = |source| result.rates[layout.paths_of(source)].iter().sum::<f64>() as f32;
        let rates = (0..layout.source_count()).map(total).collect();
        snapshots.push_back(Snapshot { round, rates, prices: result.estimate.prices.clone() });
    }

    /// The oldest snapshot and the newest, if they are far enough apart.
    fn ends(&self) -> Option<(&Snapshot, &Snapshot)> {
        let (oldest, newest) = self.snapshots.front().zip(self.snapshots.back())?;
        oldest.is_old_at(newest.round).then_some((oldest, newest))
    }

    /// Whether no source that `counts` has moved by more than this share.
    pub fn rates_within(&self, share: f64, counts: impl Fn(usize) -> bool) -> bool {
        self.ends().is_some_and(|(oldest, newest)| {
            let mut sources = oldest.rates.iter().zip(&newest.rates).enumerate();
            sources.all(|(source, (&a, &b))| is_near(a.into(), b.into(), share) || !counts(source))
        })
    }

    /// Whether no rate or price has moved by more than this share.
    pub fn is_still(&self, share: f64) -> bool {
        let prices_are_still = |(oldest, newest): (&Snapshot, &Snapshot)| {
            oldest.prices.iter().zip(&newest.prices).all(|(&a, &b)| is_near(a, b, share))
        };
        self.ends().is_some_and(prices_are_still) && self.rates_within(share, |_| true)
    }
}

impl Snapshot {
    fn is_old_at(&self, round: u64) -> bool {
        self.round as f64 <= (1.0 - SPAN) * round as f64
    }
}

fn is_near(a: f64, b: f64, share: f64) -> bool {
    (a - b).abs() <= share * a.max(b)
}
