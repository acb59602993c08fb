//! Units of rate and price taken from the network itself, so that no method needs tuning.
//!
//! For any positive unit `ρ` per path and `π` per link, the steps `τ = ρ / Aᵀπ` and `σ = π / Aρ`
//! satisfy `‖σ^½ A τ^½‖ ≤ 1`, where `A` is the link-by-path matrix. That is the condition under
//! which primal-dual methods converge. The closer the units are to the solution, the faster.

use super::{Algorithm, Assessment, Point, Problem, ratio, response};

/// The part of an equal split of its source's rate that even an idle path counts as having.
const IDLE_PATH: f64 = 0.2;
/// The least part of its starting share that a source counts as having. One whose rate can be
/// exactly 0 needs a large part, or it could never come back.
const IDLE_SOURCE: f64 = 0.2;
const STARVED_SOURCE: f64 = 1e-6;

/// Enough rounds of `scaled` to tell the order of each rate and price.
/// It goes on, a stretch at a time, while the gap is above `PILOT_GAP`.
const PILOT_STRETCH: usize = 16;
const PILOT_STRETCHES: usize = 64;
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

impl Scales {
    /// Units for a method whose steps never change, from a short run of `scaled`.
    /// Only the units are kept: the method itself begins at `start`.
    pub fn from_pilot(problem: &Problem, start: &Point) -> Self {
        let mut pilot = Algorithm::default().start(problem, start.clone());
        let mut answers = start.rates.clone();
        for round in 1..=PILOT_STRETCH * PILOT_STRETCHES {
            response::answer(problem, &pilot.query(), &mut answers, |_| true);
            pilot.advance(problem, &answers);
            let gap = || Assessment::of(problem, pilot.estimate().clone(), 0).progress.gap;
            if round % PILOT_STRETCH == 0 && gap() <= PILOT_GAP {
                break;
            }
        }
        Self::around(problem, pilot.estimate(), &starting_shares(problem), 1.0)
    }

    /// The units around `point`. Each link's is its price plus `free_link` times a typical price:
    /// the harmonic mean, over its traffic, of marginal utility per link crossed.
    pub fn around(problem: &Problem, point: &Point, shares: &[f64], free_link: f64) -> Self {
        let mut rate = vec![0.0; problem.path_count()];
        let mut traffic = vec![0.0; problem.links.len()];
        let mut traffic_per_price = traffic.clone();
        let mut totals = vec![0.0; shares.len()];
        for (source, ((demand, paths), share)) in problem.demands().zip(shares).enumerate() {
            if !demand.is_active() {
                continue;
            }
            let least =
                if demand.utility.may_rest_at_zero() { IDLE_SOURCE } else { STARVED_SOURCE };
            let total = point.rates[paths.clone()].iter().sum::<f64>().max(least * share);
            totals[source] = total;
            let steepness = demand.utility.steepness(total);
            let split = total / paths.len() as f64;
            for path in paths.filter(|&path| problem.width[path] > 0.0) {
                rate[path] = point.rates[path] + IDLE_PATH * split.min(problem.width[path]);
                let price_per_link = steepness / problem.links_of(path).len() as f64;
                problem.add_along(path, rate[path], &mut traffic);
                problem.add_along(path, ratio(rate[path], price_per_link), &mut traffic_per_price);
            }
        }
        let price = (0..problem.links.len())
            .map(|link| {
                point.prices[link].abs() + free_link * ratio(traffic[link], traffic_per_price[link])
            })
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

    /// By link: `factor · σ`.
    pub fn price_steps(&self, factor: f64) -> Vec<f64> {
        self.price.iter().zip(&self.traffic).map(|(&price, &t)| factor * ratio(price, t)).collect()
    }
}
