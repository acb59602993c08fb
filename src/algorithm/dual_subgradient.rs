//! `dual-subgradient`: section 2.4 of Neely and Yu, *Lagrangian Methods for O(1/t) Convergence in
//! Constrained Convex Programs*.
//!
//! ```text
//! x = argmax U(Σx) − (Aᵀλ)·x
//! λ ← max(0, λ + ε · (Ax − c))
//! ```
//!
//! The price `λ` is the paper's `εQ`. The estimate is the running average, which comes within
//! `O(ε)` of the optimum after `O(1/ε²)` rounds. A link with a congestion cost offers the load at
//! which its marginal cost meets the price, in place of `c`.
//!
//! By default each link has its own `ε`, which is the paper's method with each constraint rescaled.

use super::{
    Method, Point, Problem, Query, Rule, average_in,
    catalogue::{Entry, Parameters},
    ratio,
    scales::{Scales, starting_shares},
};

pub(super) const ENTRY: Entry =
    Entry { name: "dual-subgradient", parameters: &["step"], start: DualSubgradient::start };

/// The default step, as the share of a typical price that an overload of 100% adds.
/// Where answers jump with the price, the error that remains is proportional to it.
const SMOOTH_STEP: f64 = 0.1;
const JUMPY_STEP: f64 = 0.005;

struct DualSubgradient {
    prices: Vec<f64>,
    steps: Vec<f64>,
    average: Point,
    round: u64,
}

impl DualSubgradient {
    fn start(problem: &Problem, start: Point, parameters: &Parameters) -> Box<dyn Method> {
        let steps = match parameters.get("step") {
            Some(step) => vec![step; problem.links.len()],
            None => default_steps(problem, &start),
        };
        Box::new(Self { prices: start.prices.clone(), steps, average: start, round: 0 })
    }
}

fn default_steps(problem: &Problem, start: &Point) -> Vec<f64> {
    let smooth =
        problem.demands().all(|(d, paths)| paths.len() <= 1 && d.utility.is_strictly_concave());
    let share = if smooth { SMOOTH_STEP } else { JUMPY_STEP };
    let scales = Scales::around(problem, start, &starting_shares(problem), 1.0);
    let steps = problem.links.iter().zip(scales.price).map(|(link, price)| {
        let step = ratio(price, link.capacity);
        // A longer step than the slope of the marginal cost would overshoot it.
        share
            * if link.congestion_cost > 0.0 {
                step.min(2.0 * link.congestion_cost / share)
            } else {
                step
            }
    });
    steps.collect()
}

impl Method for DualSubgradient {
    fn query(&self) -> Query<'_> {
        Query { link_prices: &self.prices, rule: Rule::BestResponse }
    }

    fn advance(&mut self, problem: &Problem, answers: &[f64]) {
        let loads = problem.loads(answers.iter().copied());
        for (index, link) in problem.links.iter().enumerate() {
            let price = &mut self.prices[index];
            *price = (*price + self.steps[index] * (loads[index] - link.offered(*price))).max(0.0);
        }
        self.round += 1;
        average_in(&mut self.average.rates, answers, self.round);
        average_in(&mut self.average.prices, &self.prices, self.round);
    }

    fn estimate(&self) -> &Point {
        &self.average
    }
}
