use std::sync::Arc;

use super::{
    Algorithm, Analysis, Method, Point, Problem, divergence::Watchdog, feasible, gap, response,
};
use crate::step::Question;

/// One method at work on one problem.
pub(crate) struct Solver {
    problem: Arc<Problem>,
    method: Box<dyn Method>,
    answers: Vec<f64>,
    watchdog: Watchdog,
    rounds: u64,
    exchanges: u64,
}

/// Rates that fit, with prices that prove how good they are.
#[derive(Clone, Debug, Default)]
pub(crate) struct Assessment {
    /// The method's own estimate, before scaling. Its prices are the ones published.
    pub estimate: Point,
    /// By path.
    pub rates: Vec<f64>,
    /// By link.
    pub loads: Vec<f64>,
    pub progress: Progress,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Progress {
    pub rounds: u64,
    pub gap: f64,
    /// The sum of utilities less congestion costs.
    pub utility: f64,
    /// How far from settled a problem is, where no gap can be proven: because a source is private,
    /// or because scaling cannot make the rates feasible. The gap must then not be shown.
    pub residual: Option<f64>,
}

/// One source's part of an [`Assessment`].
pub(crate) struct Share<'a> {
    /// By path.
    pub rates: &'a [f64],
    /// The part of the first path's rate that is reserved.
    pub floor: f64,
    /// The price of its cheapest usable path, or of its first if none is usable.
    pub price: f64,
    /// The method's own estimate of the total rate.
    pub iterate: f64,
    /// It has no floor and no usable path.
    pub blocked: bool,
}

impl Progress {
    /// What is compared with the tolerance.
    pub fn distance(&self) -> f64 {
        self.residual.unwrap_or(self.gap)
    }
}

impl Solver {
    pub fn new(problem: Arc<Problem>, algorithm: &Algorithm, start: Point) -> Self {
        let (answers, watchdog) = (start.rates.clone(), Watchdog::new(start.clone()));
        let method = algorithm.start(&problem, start);
        Self { problem, method, answers, watchdog, rounds: 0, exchanges: 0 }
    }

    pub fn rounds(&self) -> u64 {
        self.rounds
    }

    /// A round of some methods takes several.
    pub fn exchanges(&self) -> u64 {
        self.exchanges
    }

    /// Whether more rounds would change nothing, as when a regularised method is at its own optimum.
    pub fn has_stalled(&self) -> bool {
        self.watchdog.has_stalled
    }

    pub fn estimate(&self) -> &Point {
        self.method.estimate()
    }

    pub fn analysis(&self) -> Analysis {
        self.method.analysis(&self.problem)
    }

    /// What a private source is to be asked in the next exchange.
    pub fn question(&self, source: usize) -> Question {
        response::question(&self.problem, &self.method.query(), source)
    }

    /// Takes a private source's answer. It stands in every exchange until the source gives another.
    pub fn hear(&mut self, source: usize, rates: &[f64]) {
        let answers = &mut self.answers[self.problem.paths_of(source)];
        answers.iter_mut().zip(rates).for_each(|(answer, rate)| *answer = *rate);
    }

    /// Has the declared sources answer, and moves the prices.
    pub fn exchange(&mut self) {
        let is_sampled = self.watchdog.samples(self.rounds) && !self.method.is_mid_round();
        if is_sampled {
            self.watchdog.sample(self.method.query(), &self.answers);
        }
        response::answer(&self.problem, &self.method.query(), &mut self.answers, |d| !d.private);
        self.method.advance(&self.problem, &self.answers);
        self.exchanges += 1;
        self.rounds += u64::from(!self.method.is_mid_round());
    }

    /// Runs until the next assessment is due, or until `limit` rounds are done in all.
    /// An assessment costs a few rounds, so they grow rarer as a solve goes on.
    pub fn run_stretch(&mut self, limit: u64) {
        let end = limit.min(self.rounds + (self.rounds / 32).max(4));
        while self.rounds < end {
            self.exchange();
        }
    }

    /// Fails, with the point that it started from, if the method has diverged.
    pub fn assess(&mut self) -> Result<Assessment, Box<Assessment>> {
        let estimate = self.method.estimate();
        if estimate.rates.iter().chain(&estimate.prices).all(|value| value.is_finite()) {
            let result = Assessment::of(&self.problem, estimate.clone(), self.rounds);
            if self.watchdog.accepts(result.progress) {
                return Ok(result);
            }
        }
        Err(Assessment::of(&self.problem, self.watchdog.start(), self.rounds).into())
    }
}

impl Assessment {
    pub fn share(&self, problem: &Problem, source: usize) -> Share<'_> {
        let (paths, prices) = (problem.paths_of(source), &self.estimate.prices);
        let cheapest = problem.cheapest(source, prices);
        Share {
            price: cheapest.unwrap_or_else(|| problem.sum_along(paths.start, prices)),
            iterate: self.estimate.rates[paths.clone()].iter().sum(),
            blocked: cheapest.is_none() && problem.sources[source].floor == 0.0,
            floor: problem.sources[source].floor,
            rates: &self.rates[paths],
        }
    }

    pub fn of(problem: &Problem, estimate: Point, rounds: u64) -> Self {
        let rates = feasible::scale_to_fit(problem, &estimate.rates);
        let loads = problem.loads(rates.iter().copied());
        let proof = gap::certify(problem, &rates, &loads, &estimate.prices);
        // A starved source is infinitely far from its optimum, and JSON has no word for that.
        let (gap, utility) = (proof.gap.min(f64::MAX), proof.utility.max(f64::MIN));
        let residual =
            problem.equality_residual(&rates, &loads, &estimate.prices).map(|left| left.max(gap));
        Self { estimate, rates, loads, progress: Progress { rounds, gap, utility, residual } }
    }
}
