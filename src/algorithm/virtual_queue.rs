//! `virtual-queue`: the enhanced algorithm of Neely and Yu, *Lagrangian Methods for O(1/t)
//! Convergence in Constrained Convex Programs*, equations 24 and 25. With `g(x) = Ax − c`,
//!
//! ```text
//! x(t)   = argmax U(Σx) − (Q(t) + g(x(t−1)))·Ax − α‖x − x(t−1)‖²
//! Q(t+1) = max(Q(t) + g(x(t)), −g(x(t)))
//! ```
//!
//! The price is `Q + g`. The estimate of the rates is their running average, whose error falls as
//! `1/t` if `α > ‖A‖² / 2`. Section 3.8 has two variants:
//!
//! - `virtual-queue-gradient` replaces `U` by its tangent at `x(t−1)`, so `α` must also cover half
//!   the curvature of `U`.
//! - `virtual-queue-linear` has `Q(t+1) = Q(t) + g(x(t))`, with a slack variable on each link.
//!
//! Given `alpha`, each is the paper's update in the user's units. By default it is the same update
//! on a problem whose rates and constraints are rescaled, each by its own factor.

use super::{
    Analysis, Point, Problem, Query, Update, average_in,
    coupled::PricedRule,
    entry::{Driver, Entry, Scope},
    parameters::{Parameter, Parameters},
    queues::{LinkQueues, MARGIN, Steps, judge_alpha},
    scales::Scales,
};
use crate::step::Rule;

pub(super) const ENTRY: Entry = Entry {
    name: "virtual-queue",
    parameters: &[Parameter::Number("alpha")],
    needs_gradients: false,
    scope: Scope::Inequalities(PricedRule::VirtualQueue),
    driver: Driver::Exchanges(|problem, start, parameters| {
        VirtualQueue::start(problem, start, parameters, Rule::Proximal, false)
    }),
};

pub(super) const GRADIENT_ENTRY: Entry = Entry {
    name: "virtual-queue-gradient",
    needs_gradients: true,
    scope: Scope::Nothing,
    driver: Driver::Exchanges(|problem, start, parameters| {
        VirtualQueue::start(problem, start, parameters, Rule::Gradient, false)
    }),
    ..ENTRY
};

pub(super) const LINEAR_ENTRY: Entry = Entry {
    name: "virtual-queue-linear",
    scope: Scope::Nothing,
    driver: Driver::Exchanges(|problem, start, parameters| {
        VirtualQueue::start(problem, start, parameters, Rule::Proximal, true)
    }),
    ..ENTRY
};

struct VirtualQueue {
    rule: Rule,
    alpha: Option<f64>,
    rates: Vec<f64>,
    /// `1 / 2α`, by path.
    rate_steps: Vec<f64>,
    queues: LinkQueues,
    estimate: Point,
    round: u64,
}

impl VirtualQueue {
    fn start(
        problem: &Problem,
        estimate: Point,
        parameters: &Parameters,
        rule: Rule,
        signed: bool,
    ) -> Box<dyn Update> {
        let alpha = parameters.number("alpha");
        let steps = alpha.map_or_else(
            || Steps::Scaled(Scales::from_pilot(problem, &estimate)),
            |a| Steps::Given(0.5 / a),
        );
        let rate_steps = match &steps {
            Steps::Given(step) => vec![*step; problem.path_count()],
            Steps::Scaled(scales) => default_steps(problem, scales, rule),
        };
        let queues = LinkQueues::start(problem, &estimate.rates, &estimate.prices, &steps, signed);
        Box::new(Self {
            rule,
            alpha,
            rates: estimate.rates.clone(),
            rate_steps,
            queues,
            estimate,
            round: 0,
        })
    }
}

fn default_steps(problem: &Problem, scales: &Scales, rule: Rule) -> Vec<f64> {
    let mut steps = scales.rate_steps(problem, MARGIN);
    if rule == Rule::Gradient {
        for (source, (_, paths)) in problem.demands().enumerate() {
            let curvature = paths.len() as f64 * scales.safe_curvature(problem, source);
            steps[paths]
                .iter_mut()
                .filter(|step| **step > 0.0)
                .for_each(|step| *step /= 1.0 + *step * curvature);
        }
    }
    steps
}

impl Update for VirtualQueue {
    fn query(&self) -> Query<'_> {
        Query::by_path(self.rule, &self.queues.prices, &self.rates, &self.rate_steps)
    }

    fn advance(&mut self, problem: &Problem, answers: &[f64]) {
        self.queues.push(problem, answers);
        self.queues.publish(&mut self.estimate.prices);
        self.rates.copy_from_slice(answers);
        self.round += 1;
        average_in(&mut self.estimate.rates, answers, self.round);
    }

    fn estimate(&self) -> &Point {
        &self.estimate
    }

    fn analysis(&self, problem: &Problem) -> Analysis {
        let curvature = if self.rule == Rule::Gradient { problem.utility_lipschitz() } else { 0.0 };
        judge_alpha(self.alpha, (self.queues.squared_lipschitz(problem) + curvature) / 2.0)
    }
}
