use std::sync::Arc;

use super::{
    Algorithm, Analysis, Engine, Layout, LinkIndex, Method, Point, Problem,
    divergence::Watchdog,
    feasible,
    gap::{self, Certificate},
    layout::sum_along,
    response,
};
use crate::step::Question;

/// In link crossings.
const LARGE: usize = 20_000;

/// One method at work on one problem.
pub(crate) struct Solver {
    problem: Arc<Problem>,
    work: Work,
    watchdog: Watchdog,
}

enum Work {
    Scaled(Box<Engine>),
    Asking(Exchanges),
}

/// A method that puts a query to the sources, and so can have private ones answer for themselves.
struct Exchanges {
    method: Box<dyn Method>,
    answers: Vec<f64>,
    rounds: u64,
    count: u64,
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
    pub(super) fn of(proof: &Certificate, rounds: u64) -> Self {
        // A starved source is infinitely far from its optimum, and JSON has no word for that.
        Self {
            rounds,
            gap: proof.gap().min(f64::MAX),
            utility: proof.utility.max(f64::MIN),
            residual: None,
        }
    }

    /// The round at which the next assessment is due. One costs a few rounds, so they grow rarer.
    pub fn next_look(rounds: u64) -> u64 {
        rounds + (rounds / 32).max(4)
    }

    /// The round by which rates have had time to settle, if the gap was first met in this one.
    pub fn last_round(met: u64) -> u64 {
        2 * met + 200
    }

    /// What is compared with the tolerance.
    pub fn distance(&self) -> f64 {
        self.residual.unwrap_or(self.gap)
    }
}

impl Solver {
    /// With no start, it begins cold.
    pub fn new(problem: Arc<Problem>, algorithm: &Algorithm, start: Option<Point>) -> Self {
        let work = match algorithm.start() {
            None => Work::Scaled(Engine::of(&problem, start.as_ref()).into()),
            Some(begin) => {
                let start = start.clone().unwrap_or_else(|| problem.cold_start());
                Work::Asking(Exchanges {
                    answers: start.rates.clone(),
                    method: begin(&problem, start),
                    rounds: 0,
                    count: 0,
                })
            }
        };
        Self { problem, work, watchdog: Watchdog::new(start) }
    }

    fn asking(&self) -> Option<&Exchanges> {
        match &self.work {
            Work::Asking(exchanges) => Some(exchanges),
            Work::Scaled(_) => None,
        }
    }

    pub fn rounds(&self) -> u64 {
        match &self.work {
            Work::Scaled(engine) => engine.rounds(),
            Work::Asking(exchanges) => exchanges.rounds,
        }
    }

    /// A round of some methods takes several.
    pub fn exchanges(&self) -> u64 {
        self.asking().map_or(self.rounds(), |exchanges| exchanges.count)
    }

    /// Whether more rounds would change nothing, as when a regularised method is at its own optimum.
    /// The gap of `scaled` also stands still while a price climbs from far too low.
    pub fn has_stalled(&self) -> bool {
        self.asking().is_some() && self.watchdog.has_stalled
    }

    /// For a large problem under `scaled`: a number that costs nothing, and moves much as the gap does.
    pub(super) fn hint(&self) -> Option<f64> {
        match &self.work {
            Work::Scaled(engine) if engine.hop_count() > LARGE => Some(engine.imbalance()),
            _ => None,
        }
    }

    /// That of one of the papers' methods. Under `scaled` it is empty: its engine gives one only when assessed.
    pub fn estimate(&self) -> &Point {
        static NONE: Point = Point { rates: Vec::new(), prices: Vec::new() };
        self.asking().map_or(&NONE, |exchanges| exchanges.method.estimate())
    }

    pub fn analysis(&self) -> Analysis {
        self.asking().map(|exchanges| exchanges.method.analysis(&self.problem)).unwrap_or_default()
    }

    /// What a private source is to be asked in the next exchange, by a method that asks.
    pub fn question(&self, source: usize) -> Option<Question> {
        Some(response::question(&self.problem, &self.asking()?.method.query(), source))
    }

    /// Takes a private source's answer. It stands in every exchange until the source gives another.
    pub fn hear(&mut self, source: usize, rates: &[f64]) {
        if let Work::Asking(exchanges) = &mut self.work {
            let answers = &mut exchanges.answers[self.problem.paths_of(source)];
            answers.iter_mut().zip(rates).for_each(|(answer, rate)| *answer = *rate);
        }
    }

    /// Has the declared sources answer, and moves the prices.
    pub fn exchange(&mut self) {
        let Exchanges { method, answers, rounds, count } = match &mut self.work {
            Work::Scaled(engine) => return engine.run_to(engine.rounds() + 1),
            Work::Asking(exchanges) => exchanges,
        };
        if self.watchdog.samples(*rounds) && !method.is_mid_round() {
            self.watchdog.sample(method.query(), answers);
        }
        response::answer(&self.problem, &method.query(), answers, |demand| !demand.private);
        method.advance(&self.problem, answers);
        *count += 1;
        *rounds += u64::from(!method.is_mid_round());
    }

    /// Runs until the next assessment is due, or until `limit` rounds are done in all.
    pub fn run_stretch(&mut self, limit: u64) {
        let end = limit.min(Progress::next_look(self.rounds()));
        if let Work::Scaled(engine) = &mut self.work {
            engine.run_to(end);
        }
        while self.rounds() < end {
            self.exchange();
        }
    }

    /// Fails, with the point that it started from, if the method has diverged.
    pub fn assess(&mut self) -> Result<Assessment, Box<Assessment>> {
        let (problem, rounds) = (&*self.problem, self.rounds());
        let result = match &mut self.work {
            Work::Scaled(engine) => {
                Some(engine.assess().with_residual(problem)).filter(Assessment::is_finite)
            }
            Work::Asking(Exchanges { method, .. }) => {
                let estimate = method.estimate();
                let is_finite =
                    estimate.rates.iter().chain(&estimate.prices).all(|value| value.is_finite());
                is_finite.then(|| Assessment::of(problem, estimate.clone(), rounds))
            }
        };
        result.filter(|result| self.watchdog.accepts(result.progress)).ok_or_else(|| {
            Assessment::of(
                problem,
                self.watchdog.start().unwrap_or_else(|| problem.cold_start()),
                rounds,
            )
            .into()
        })
    }
}

impl Assessment {
    pub fn share(&self, problem: &Problem, source: usize) -> Share<'_> {
        let share = self.share_of(
            problem,
            source,
            problem.sources[source].floor,
            problem.routes_of(source),
        );
        Share { floor: problem.sources[source].floor, ..share }
    }

    /// The same, for a caller that keeps the source's floor and routes itself.
    pub fn share_of<'r>(
        &self,
        layout: &Layout,
        source: usize,
        floor: f64,
        routes: impl Iterator<Item = &'r [LinkIndex]> + Clone,
    ) -> Share<'_> {
        let (paths, prices, first) = (
            layout.paths_of(source),
            &self.estimate.prices,
            routes.clone().next().unwrap_or_default(),
        );
        let (cheapest, floor) = (layout.cheapest_of(routes, prices), layout.fitted(floor, first));
        Share {
            price: cheapest.unwrap_or_else(|| sum_along(first, prices)),
            iterate: self.estimate.rates[paths.clone()].iter().sum(),
            blocked: cheapest.is_none() && floor == 0.0,
            floor,
            rates: &self.rates[paths],
        }
    }

    pub fn of(problem: &Problem, estimate: Point, rounds: u64) -> Self {
        let rates = feasible::scale_to_fit(problem, &estimate.rates);
        let loads = problem.loads(rates.iter().copied());
        let progress =
            Progress::of(&gap::certify(problem, &rates, &loads, &estimate.prices), rounds);
        Self { estimate, rates, loads, progress }.with_residual(problem)
    }

    /// A rate that is not finite shows in its links' loads.
    pub fn is_finite(&self) -> bool {
        self.loads.iter().chain(&self.estimate.prices).all(|value| value.is_finite())
    }

    fn with_residual(mut self, problem: &Problem) -> Self {
        let left = problem.equality_residual(&self.rates, &self.loads, &self.estimate.prices);
        self.progress.residual = left.map(|left| left.max(self.progress.gap));
        self
    }
}
