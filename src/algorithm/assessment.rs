//! A method's estimate, scaled until it fits and measured by the duality gap.

use std::sync::Arc;

use super::{
    Demand, Layout, LinkIndex, Point, Problem, feasible,
    gap::{self, Certificate},
};
use crate::model::Priority;

/// Rates that fit, with prices that prove how good they are.
#[derive(Clone, Debug, Default)]
pub(crate) struct Assessment {
    /// The method's own estimate, before scaling. Its prices are the ones published. With several
    /// priorities, each link has the price of the highest one that puts a price on it.
    pub estimate: Point,
    /// By path.
    pub rates: Vec<f64>,
    /// By link.
    pub loads: Vec<f64>,
    pub progress: Progress,
    /// Highest first. It is empty unless the sources have several priorities.
    pub tiers: Vec<TierResult>,
}

/// The part of an [`Assessment`] that is about the sources of one priority.
#[derive(Clone, Debug)]
pub(crate) struct TierResult {
    pub priority: Priority,
    pub sources: usize,
    /// Its rooms are what the floors and the higher priorities leave.
    pub layout: Arc<Layout>,
    /// By link.
    pub prices: Vec<f64>,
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
    /// If any source is in a group: the largest share by which a group's spending is off.
    pub budget_residual: Option<f64>,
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
    /// Some path of it is usable.
    pub has_room: bool,
    /// It has no floor and no usable path.
    pub blocked: bool,
    /// By link: the prices and the rooms that its priority has.
    pub link_prices: &'a [f64],
    pub link_rooms: &'a [f64],
}

impl Progress {
    pub(super) fn of(proof: &Certificate, rounds: u64) -> Self {
        // A starved source is infinitely far from its optimum, and JSON has no word for that.
        Self {
            rounds,
            gap: proof.gap().min(f64::MAX),
            utility: proof.utility.max(f64::MIN),
            ..Self::default()
        }
    }

    /// Takes in the progress of one priority. The whole is as far off as its furthest part.
    pub(super) fn add_tier(&mut self, tier: Self) {
        self.gap = self.gap.max(tier.gap);
        self.utility = (self.utility + tier.utility).max(f64::MIN);
        self.budget_residual =
            self.budget_residual.into_iter().chain(tier.budget_residual).reduce(f64::max);
    }

    /// What is compared with the tolerance.
    pub fn distance(&self) -> f64 {
        self.residual.unwrap_or(self.gap)
    }
}

impl Assessment {
    pub fn share<'a>(&'a self, problem: &'a Problem, source: usize) -> Share<'a> {
        let demand = &problem.sources[source];
        let share = self.share_of(problem, source, demand, problem.routes_of(source));
        Share { floor: demand.floor, ..share }
    }

    /// The same, for a caller that keeps the source's demand and routes itself.
    pub fn share_of<'a, 'r>(
        &'a self,
        layout: &'a Layout,
        source: usize,
        demand: &'r Demand,
        routes: impl Iterator<Item = &'r [LinkIndex]> + Clone,
    ) -> Share<'a> {
        let (paths, first) = (layout.paths_of(source), routes.clone().next().unwrap_or_default());
        let (offered, prices) = match self.tiers.iter().find(|it| it.priority == demand.priority) {
            Some(tier) => (&*tier.layout, &tier.prices),
            None => (layout, &self.estimate.prices),
        };
        let cheapest = offered.cheapest_of(routes.map(|links| demand.route(links)), prices);
        let floor = layout.fitted(demand.floor, first);
        Share {
            link_prices: prices,
            link_rooms: &offered.room,
            has_room: cheapest.is_some(),
            price: cheapest.unwrap_or_else(|| demand.route(first).price(prices)),
            iterate: self.estimate.rates[paths.clone()].iter().sum(),
            blocked: cheapest.is_none() && floor == 0.0,
            floor,
            rates: &self.rates[paths],
        }
    }

    /// With several priorities, the one whose price a link shows.
    pub fn priority_of_price(&self, link: usize) -> Option<Priority> {
        self.tiers.iter().find(|tier| tier.prices[link] != 0.0).map(|tier| tier.priority)
    }

    /// The priority that takes the last of a link, if it leaves nothing for the priority `lower`.
    pub fn taker_of(&self, link: usize, lower: Priority) -> Option<Priority> {
        let last = self.tiers.iter().rfind(|tier| tier.layout.room[link] > 0.0)?;
        (last.priority > lower).then_some(last.priority)
    }

    pub fn of(problem: &Problem, estimate: Point, rounds: u64) -> Self {
        let rates = feasible::scale_to_fit(problem, &estimate.rates);
        let loads = problem.loads(rates.iter().copied());
        let progress =
            Progress::of(&gap::certify(problem, &rates, &loads, &estimate.prices), rounds);
        Self { estimate, rates, loads, progress, tiers: Vec::new() }.with_residual(problem)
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
