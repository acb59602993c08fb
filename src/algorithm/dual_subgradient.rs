//! `dual-subgradient`: section 2.4 of Neely and Yu, *Lagrangian Methods for O(1/t) Convergence in
//! Constrained Convex Programs*.
//!
//! ```text
//! x = argmax U(Σx) − (Aᵀλ)·x
//! λ ← max(0, λ + ε · (Ax − c))
//! ```
//!
//! The price `λ` is the paper's `εQ`. The estimate is the running average, which comes within
//! `O(ε)` of the optimum after `O(1/ε²)` rounds. Section 2.9 averages over the second half only,
//! which forgets the start. A link with a congestion cost offers the load at
//! which its marginal cost meets the price, in place of `c`.
//!
//! By default each link has its own `ε`, which is the paper's method with each constraint rescaled.

use std::collections::VecDeque;

use super::{
    Point, Problem, Query, Update, average_in,
    coupled::PricedRule,
    entry::{Driver, Entry, Scope},
    parameters::{Parameter, Parameters},
    ratio,
    scales::Scales,
};
use crate::step::Rule;

pub(super) const ENTRY: Entry = Entry {
    name: "dual-subgradient",
    parameters: &[Parameter::Number("step"), Parameter::Word("averaging", &["all", "second-half"])],
    needs_gradients: false,
    scope: Scope::Inequalities(PricedRule::Subgradient),
    driver: Driver::Exchanges(DualSubgradient::start),
};

/// The default step, as the share of a typical price that an overload of 100% adds.
/// Where answers jump with the price, the error that remains is proportional to it.
const SMOOTH_STEP: f64 = 0.05;
const PRIVATE_STEP: f64 = 0.02;
const JUMPY_STEP: f64 = 0.002;

struct DualSubgradient {
    prices: Vec<f64>,
    steps: Vec<f64>,
    /// Over all rounds.
    average: Point,
    second_half: Option<SecondHalf>,
    round: u64,
}

/// An exact half would need every iterate. This keeps the running average at four rounds in each
/// doubling, so the window opens between 40% and 50% of the way.
struct SecondHalf {
    marks: VecDeque<(u64, Point)>,
    average: Point,
}

impl DualSubgradient {
    fn start(problem: &Problem, start: Point, parameters: &Parameters) -> Box<dyn Update> {
        let steps = match parameters.number("step") {
            Some(step) => vec![step; problem.links.len()],
            None => default_steps(problem, &start),
        };
        let second_half = (parameters.is("averaging", "second-half"))
            .then(|| SecondHalf { marks: [(0, start.clone())].into(), average: start.clone() });
        Box::new(Self {
            prices: start.prices.clone(),
            steps,
            average: start,
            second_half,
            round: 0,
        })
    }
}

fn default_steps(problem: &Problem, start: &Point) -> Vec<f64> {
    let smooth = problem.demands().all(|(demand, paths)| demand.is_smooth(paths.len()));
    let share = match (smooth, problem.sources.iter().any(|demand| demand.private)) {
        (true, false) => SMOOTH_STEP,
        (true, true) => PRIVATE_STEP,
        (false, _) => JUMPY_STEP,
    };
    let steps =
        problem.links.iter().zip(Scales::from_pilot(problem, start).price).map(|(link, price)| {
            let step = share * ratio(price, link.capacity);
            // A longer step than the slope of the marginal cost would overshoot it.
            if link.congestion_cost > 0.0 { step.min(2.0 * link.congestion_cost) } else { step }
        });
    steps.collect()
}

impl Update for DualSubgradient {
    fn query(&self) -> Query<'_> {
        Query::by_path(Rule::BestResponse, &self.prices, &[], &[])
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
        if let Some(second_half) = &mut self.second_half {
            second_half.follow(&self.average, self.round);
        }
    }

    fn estimate(&self) -> &Point {
        self.second_half.as_ref().map_or(&self.average, |half| &half.average)
    }
}

impl SecondHalf {
    fn follow(&mut self, whole: &Point, round: u64) {
        if round.is_multiple_of(1 << round.ilog2().saturating_sub(2)) {
            self.marks.push_back((round, whole.clone()));
        }
        while self.marks.get(1).is_some_and(|(mark, _)| *mark <= round / 2) {
            self.marks.pop_front();
        }
        let (mark, early) = &self.marks[0];
        let weight = *mark as f64 / (round - mark) as f64;
        let late = |(whole, early): (&f64, &f64)| (whole + weight * (whole - early)).max(0.0);
        self.average.rates = whole.rates.iter().zip(&early.rates).map(late).collect();
        self.average.prices = whole.prices.iter().zip(&early.prices).map(late).collect();
    }
}
