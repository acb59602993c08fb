use std::sync::Arc;

use super::{Algorithm, Method, Point, Problem, feasible, gap, response};

/// One method at work on one problem.
pub(crate) struct Solver {
    problem: Arc<Problem>,
    method: Box<dyn Method>,
    answers: Vec<f64>,
    rounds: u64,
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

impl Solver {
    pub fn new(problem: Arc<Problem>, algorithm: &Algorithm, start: Point) -> Self {
        let method = algorithm.start(&problem, start);
        Self { answers: vec![0.0; problem.path_count()], problem, method, rounds: 0 }
    }

    pub fn rounds(&self) -> u64 {
        self.rounds
    }

    /// Runs until the next assessment is due, or until `limit` rounds are done in all.
    /// An assessment costs a few rounds, so they grow rarer as a solve goes on.
    pub fn run_stretch(&mut self, limit: u64) {
        let end = limit.min(self.rounds + (self.rounds / 32).max(4));
        while self.rounds < end {
            response::answer_all(&self.problem, &self.method.query(), &mut self.answers);
            self.method.advance(&self.problem, &self.answers);
            self.rounds += 1;
        }
    }

    /// `None` if the method has diverged.
    pub fn assess(&self) -> Option<Assessment> {
        let estimate = self.method.estimate();
        let finite = estimate.rates.iter().chain(&estimate.prices).all(|value| value.is_finite());
        finite.then(|| Assessment::of(&self.problem, estimate.clone(), self.rounds))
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
        Self { estimate, rates, loads, progress: Progress { rounds, gap, utility } }
    }
}
