//! Units of rate and price taken from the network itself, so that no method needs tuning.
//!
//! For any positive unit `ρ` per path and `π` per link, the steps `τ = ρ / Aᵀπ` and `σ = π / Aρ`
//! satisfy `‖σ^½ A τ^½‖ ≤ 1`, where `A` is the link-by-path matrix. That is the condition under
//! which primal-dual methods converge. The closer the units are to the solution, the faster.

use super::{Demand, Engine, Point, Problem, ratio};

/// The part of an equal split of its source's rate that even an idle path counts as having.
const IDLE_PATH: f64 = 0.2;
/// The least part of its starting share that a source counts as having. One whose rate can be
/// exactly 0 needs a large part, or it could never come back.
const IDLE_SOURCE: f64 = 0.2;
const STARVED_SOURCE: f64 = 1e-6;

/// Enough rounds of `scaled` to tell the order of each rate and price.
/// It goes on, a stretch at a time, while the gap is above `PILOT_GAP`.
const PILOT_STRETCH: u64 = 16;
const PILOT_STRETCHES: u64 = 64;
const PILOT_GAP: f64 = 0.05;

pub(super) struct Scales {
    /// By source: the total rate that it counts as having.
    pub total: Vec<f64>,
    /// By path: `ρ`, which is 0 for an unusable path.
    pub rate: Vec<f64>,
    /// By link: `Aρ`.
    pub traffic: Vec<f64>,
    /// By link: `π`.
    pub price: Vec<f64>,
}

/// By source: its total rate at a cold start.
pub(super) fn starting_shares(problem: &Problem) -> Vec<f64> {
    problem.totals(&problem.cold_start().rates)
}

/// The total rate that a source counts as having, given its starting share.
#[inline(always)]
pub(super) fn counted_total(demand: &Demand, total: f64, share: f64) -> f64 {
    total.max(share * if demand.utility.may_rest_at_zero() { IDLE_SOURCE } else { STARVED_SOURCE })
}

/// `ρ`, given the path's rate, an equal split of its source's, and its width.
fn path_unit(rate: f64, split: f64, width: f64) -> f64 {
    rate + IDLE_PATH * split.min(width)
}

impl Scales {
    /// Units for a method whose steps never change, from a short run of `scaled`.
    /// Only the units are kept: the method itself begins at `start`.
    pub fn from_pilot(problem: &Problem, start: &Point) -> Self {
        let mut pilot = Engine::of(problem, Some(start));
        loop {
            pilot.run_to(pilot.rounds() + PILOT_STRETCH);
            let result = pilot.assess();
            if result.progress.gap <= PILOT_GAP || pilot.rounds() >= PILOT_STRETCH * PILOT_STRETCHES
            {
                return Self::around(problem, &result.estimate, &starting_shares(problem));
            }
        }
    }

    /// The units around `point`. Each link's is its price plus a typical price:
    /// the harmonic mean, over its traffic, of marginal utility per link crossed.
    fn around(problem: &Problem, point: &Point, shares: &[f64]) -> Self {
        let mut rate = vec![0.0; problem.path_count()];
        let mut traffic = vec![0.0; problem.links.len()];
        let mut traffic_per_price = traffic.clone();
        let mut totals = vec![0.0; shares.len()];
        for (source, ((demand, paths), share)) in problem.demands().zip(shares).enumerate() {
            if !demand.is_active() {
                continue;
            }
            let total = counted_total(demand, point.rates[paths.clone()].iter().sum(), *share);
            totals[source] = total;
            let steepness = demand.utility.steepness(total);
            let split = total / paths.len() as f64;
            for path in paths.filter(|&path| problem.width[path] > 0.0) {
                rate[path] = path_unit(point.rates[path], split, problem.width[path]);
                let price_per_link = steepness / problem.links_of(path).len() as f64;
                problem.add_along(path, rate[path], &mut traffic);
                problem.add_along(path, ratio(rate[path], price_per_link), &mut traffic_per_price);
            }
        }
        let price = (0..problem.links.len())
            .map(|link| point.prices[link].abs() + ratio(traffic[link], traffic_per_price[link]))
            .collect();
        Self { total: totals, rate, traffic, price }
    }

    /// A utility's curvature at half its source's rate, so that a gradient step stays short enough
    /// when the rate dips. A private utility is taken to be as curved as `−1/x`.
    pub fn safe_curvature(&self, problem: &Problem, source: usize) -> f64 {
        let demand = &problem.sources[source];
        let curvature = demand.utility.curvature((self.total[source] / 2.0).max(demand.floor));
        if demand.private { 4.0 * curvature } else { curvature }
    }

    /// By path: `factor · τ`.
    pub fn rate_steps(&self, problem: &Problem, factor: f64) -> Vec<f64> {
        let step = |(path, &rate)| factor * ratio(rate, problem.sum_along(path, &self.price));
        self.rate.iter().enumerate().map(step).collect()
    }
}
