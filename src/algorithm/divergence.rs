//! Telling a method that will never settle from one that is slow.
//!
//! Rates are bounded, so steps that are too long seldom overflow. They make the iterate swing from
//! round to round instead. A method has diverged if, over a doubling of the rounds, it swings while
//! its gap stays large and no better than before. It has stalled if its gap has stopped moving.

use super::{Point, Prices, Progress, Query};
use crate::step::Rule;

const FIRST_VERDICT: u64 = 256;
/// The share by which the rates or the prices must move in one round to count as swinging.
const SWING: f64 = 0.1;
const LARGE_GAP: f64 = 0.03;
/// The factor by which a gap must fall to count as better.
const BETTER: f64 = 0.9;
/// Swings are looked for in this many rounds out of every `PERIOD`.
const SAMPLES: u64 = 3;
const PERIOD: u64 = 64;

/// A gap has stopped if a stretch of rounds moves it by less than this share.
const STOPPED: f64 = 1e-6;

pub(super) struct Watchdog {
    last_sample: Point,
    next_verdict: u64,
    /// Since the last verdict: the largest swing and gap. And the largest gap before it.
    swing: f64,
    gap: f64,
    gap_before: f64,
    samples: u64,
    last_gap: f64,
    pub has_stalled: bool,
}

impl Watchdog {
    pub fn new() -> Self {
        Self {
            last_sample: Point::default(),
            next_verdict: FIRST_VERDICT,
            swing: 0.0,
            gap: 0.0,
            gap_before: f64::INFINITY,
            samples: 0,
            last_gap: 0.0,
            has_stalled: false,
        }
    }

    pub fn samples(&self, round: u64) -> bool {
        round >= FIRST_VERDICT && round % PERIOD < SAMPLES
    }

    /// Looks for swings in the questions and answers, since the estimate may be an average that hides
    /// them. Best responses are left out, because they jump between paths even when all is well.
    pub fn sample(&mut self, query: Query<'_>, answers: &[f64]) {
        let (Prices::Links(prices) | Prices::Surcharged(prices, _) | Prices::Totals(prices)) =
            query.prices;
        let rates = if query.rule == Rule::BestResponse { Vec::new() } else { answers.into() };
        let sample = Point { rates, prices: prices.into() };
        if !self.samples.is_multiple_of(SAMPLES) {
            let last = &self.last_sample;
            self.swing = self
                .swing
                .max(moved(&last.rates, &sample.rates))
                .max(moved(&last.prices, &sample.prices));
        }
        (self.last_sample, self.samples) = (sample, self.samples + 1);
    }

    pub fn accepts(&mut self, progress: Progress) -> bool {
        let (rounds, gap) = (progress.rounds, progress.distance());
        let last_gap = std::mem::replace(&mut self.last_gap, gap);
        self.has_stalled = rounds > 6 * FIRST_VERDICT && (gap - last_gap).abs() <= STOPPED * gap;
        self.gap = self.gap.max(gap);
        if rounds < self.next_verdict {
            return true;
        }
        let stuck = self.gap > LARGE_GAP && self.gap >= BETTER * self.gap_before;
        let diverged = stuck && self.swing > SWING && rounds >= 4 * FIRST_VERDICT;
        (self.gap_before, self.gap, self.swing) = (self.gap, 0.0, 0.0);
        self.next_verdict = 2 * rounds;
        !diverged
    }
}

/// The distance between two lists, as a share of their size.
fn moved(before: &[f64], after: &[f64]) -> f64 {
    let pairs = || before.iter().zip(after);
    super::ratio(
        pairs().map(|(a, b)| (a - b).abs()).sum(),
        pairs().map(|(a, b)| a.abs().max(b.abs())).sum(),
    )
}
