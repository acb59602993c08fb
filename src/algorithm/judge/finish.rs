//! When the interior-point method runs, and with how many digits.

use std::sync::Arc;

use crate::algorithm::{
    Point, Problem,
    interior::{self, Digits, Iterations},
};

/// The round from which it is considered, on a small network and on any other.
const FIRST_ROUND_IF_SMALL: u64 = 256;
const FIRST_ROUND: u64 = 1500;
/// It starts on a larger network once the rounds have cost as much as so many of its steps. It needs 20 to 60.
const STEPS_WORTH_WAITING: f64 = 8.0;
/// Between two looks it takes at least one step, and more up to this cost in link crossings.
const SLICE: f64 = 2e6;
/// With more link crossings than this, even finding out what it would cost takes too much memory.
const MAX_HOPS: usize = 3_000_000;

/// Sixteen digits can get a rate wrong unnoticed if it is below this share of its links' capacity. A
/// result with such a rate is worked out again with more, if a step then costs no more than `AFFORDABLE`.
const TINY: f64 = 1e-6;
const AFFORDABLE: f64 = 2e7;

/// Up to this size, thirty-two digits cost so little that sixteen are not tried.
const ALWAYS_PRECISE: usize = 300;

pub(super) struct Finish {
    is_small: bool,
    first_round: u64,
    /// The attempts that have not begun, in order.
    attempts: &'static [Digits],
    current: Option<Box<dyn Iterations>>,
    /// The problem that the current attempt began on, and its digits.
    begun_on: Option<(Arc<Problem>, Digits)>,
    is_running: bool,
    exact_prices: Option<Vec<f64>>,
}

impl Finish {
    /// `size` is the number of links and link crossings.
    pub fn new(size: usize, is_small: bool) -> Self {
        let attempts: &[_] = if size <= ALWAYS_PRECISE {
            &[Digits::ThirtyTwo]
        } else {
            &[Digits::Sixteen, Digits::ThirtyTwo]
        };
        Self {
            is_small,
            first_round: if is_small { FIRST_ROUND_IF_SMALL } else { FIRST_ROUND },
            attempts,
            current: None,
            begun_on: None,
            is_running: false,
            exact_prices: None,
        }
    }

    pub fn first_round(&self) -> u64 {
        self.first_round
    }

    pub fn hurry(&mut self) {
        self.first_round = 0;
    }

    pub fn is_running(&self) -> bool {
        self.is_running
    }

    /// Whether it has nothing left to try.
    pub fn is_spent(&self) -> bool {
        self.attempts.is_empty() && self.current.is_none()
    }

    /// Works for one slice, if that is worthwhile after rounds that have cost `spent` link crossings.
    /// Returns the result of an attempt that has ended.
    pub fn advance(&mut self, problem: &Arc<Problem>, spent: f64) -> Option<Point> {
        if self.current.is_none() {
            self.begin_attempt(problem);
        }
        let cost = self.current.as_ref()?.step_cost();
        if !self.is_running && (self.is_small || spent >= STEPS_WORTH_WAITING * cost) {
            // The budgets of groups may have changed the weights while the attempt was waiting.
            if let Some((_, digits)) =
                self.begun_on.take().filter(|it| !Arc::ptr_eq(&it.0, problem))
            {
                self.current = interior::start(problem.clone(), digits);
            }
            self.is_running = self.current.is_some();
        }
        let attempt = self.current.as_mut()?;
        let steps = if self.is_running { (SLICE / cost).clamp(1.0, 1e3) as usize } else { 0 };
        let point = (0..steps).find_map(|_| attempt.step())?;
        (self.current, self.is_running) = (None, false);
        if !self.attempts.is_empty() && has_tiny_rates(problem, &point) {
            self.begin_attempt(problem);
            if self.current.as_ref().is_some_and(|next| next.step_cost() <= AFFORDABLE) {
                return None;
            }
        }
        Some(point)
    }

    fn begin_attempt(&mut self, problem: &Arc<Problem>) {
        let digits = self.attempts.split_off_first().filter(|_| problem.hop_count() <= MAX_HOPS);
        self.begun_on = digits.map(|&digits| (problem.clone(), digits));
        self.current = digits.and_then(|&digits| interior::start(problem.clone(), digits));
    }

    /// Works until an attempt ends.
    pub fn complete(&mut self, problem: &Arc<Problem>) -> Option<Point> {
        while !self.is_spent() {
            if let Some(point) = self.advance(problem, f64::INFINITY) {
                return Some(point);
            }
        }
        None
    }

    /// The optimal prices, which are found once.
    pub fn exact_prices(&mut self, problem: &Arc<Problem>) -> Option<&[f64]> {
        if let Some(point) = self.complete(problem) {
            self.exact_prices = Some(point.prices);
        }
        self.exact_prices.as_deref()
    }
}

fn has_tiny_rates(problem: &Problem, point: &Point) -> bool {
    problem.demands().any(|(demand, paths)| {
        let rate: f64 = point.rates[paths.clone()].iter().sum();
        let most = problem.width[paths].iter().sum::<f64>().min(demand.ceiling);
        !demand.utility.may_rest_at_zero() && rate < TINY * most
    })
}
