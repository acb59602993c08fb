//! A method's estimate, scaled until it fits and measured by the duality gap.

use super::{
    Layout, LinkIndex, Point, Problem, feasible,
    gap::{self, Certificate},
    layout::sum_along,
};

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

    /// What is compared with the tolerance.
    pub fn distance(&self) -> f64 {
        self.residual.unwrap_or(self.gap)
    }
}

impl Assessment {
    pub fn share(&self, problem: &Problem, source: usize) -> Share<'_> {
        let floor = problem.sources[source].floor;
        Share { floor, ..self.share_of(problem, source, floor, problem.routes_of(source)) }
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

    /// Adds the residual of a problem that has links which must be full.
    pub(super) fn with_residual(mut self, problem: &Problem) -> Self {
        let left = problem.equality_residual(&self.rates, &self.loads, &self.estimate.prices);
        self.progress.residual = left.map(|left| left.max(self.progress.gap));
        self
    }
}
