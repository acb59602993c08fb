//! The three methods of Koshal, Nedić and Shanbhag, *Multiuser Optimization: Distributed Algorithms
//! and Error Analysis*. All seek the saddle point of
//!
//! ```text
//! L(x, λ) = −U(Σx) + κ·(Ax)² + Σ ν‖x‖²/2 + λ·(Ax − c) − ε‖λ‖²/2
//! ```
//!
//! with a regulariser `ν` and a step `α` for each source. They move the multipliers by
//! `λ ← Π(λ + τ(Ax − c − ελ))`, where `Π` projects onto a bounded set. They differ in which `x` they use:
//!
//! - `primal-dual` (3.18): the previous rates. Meanwhile the sources take one gradient step.
//! - `regularized-dual` (4.1, 4.2): the exact minimiser. Congestion costs couple the sources, and
//!   then it takes several exchanges to find.
//! - `inexact-dual` (4.5, 4.6): the result of `K` gradient steps.
//!
//! The saddle point is not the optimum. It overloads each binding link by `ε` times its multiplier.

mod bound;
mod theory;
mod tuning;

use tuning::Tuning;

use super::{
    Analysis, Point, Prices, Problem, Query, Update,
    coupled::PricedRule,
    entry::{Driver, Entry, Scope},
    parameters::{
        Parameter::{Count, Number, Range},
        Parameters,
    },
    ratio,
};
use crate::step::Rule;

pub(super) const PRIMAL_DUAL_ENTRY: Entry = Entry {
    name: "primal-dual",
    scope: Scope::Inequalities(PricedRule::PrimalDual),
    parameters: &[
        Range("step"),
        Range("regularizer"),
        Number("dual_step"),
        Number("dual_regularizer"),
    ],
    needs_gradients: true,
    driver: Driver::Exchanges(|problem, start, parameters| {
        Regularized::start(problem, start, parameters, Kind::PrimalDual)
    }),
};

pub(super) const EXACT_DUAL_ENTRY: Entry = Entry {
    name: "regularized-dual",
    scope: Scope::Inequalities(PricedRule::ExactDual),
    parameters: &[Range("regularizer"), Number("dual_step"), Number("dual_regularizer")],
    needs_gradients: false,
    driver: Driver::Exchanges(|problem, start, parameters| {
        Regularized::start(problem, start, parameters, Kind::Exact)
    }),
};

pub(super) const INEXACT_DUAL_ENTRY: Entry = Entry {
    name: "inexact-dual",
    scope: Scope::Inequalities(PricedRule::InexactDual),
    parameters: &[
        Range("step"),
        Range("regularizer"),
        Number("dual_step"),
        Number("dual_regularizer"),
        Count("inner_steps"),
    ],
    needs_gradients: true,
    driver: Driver::Exchanges(|problem, start, parameters| {
        let inner_steps =
            parameters.number("inner_steps").map_or(INNER_STEPS, |count| count as u32);
        Regularized::start(problem, start, parameters, Kind::Inexact(inner_steps))
    }),
};

const INNER_STEPS: u32 = 10;
/// A minimiser counts as exact when no rate moves by more than this share, or after `MAX_EXCHANGES`
/// exchanges.
const EXACT: f64 = 1e-9;
const MAX_EXCHANGES: u32 = 200;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    PrimalDual,
    Exact,
    Inexact(u32),
}

struct Regularized {
    kind: Kind,
    tuning: Tuning,
    /// The multiplier of each link's constraint, after that has been scaled by the link's weight in `tuning`.
    multipliers: Vec<f64>,
    loads: Vec<f64>,
    /// The iterate. A link's price is its multiplier plus its marginal cost.
    latest: Point,
    /// By path: `ν·x`, the gradient of the regulariser.
    surcharges: Vec<f64>,
    steps: Vec<f64>,
    exchanges: u32,
}

impl Regularized {
    fn start(
        problem: &Problem,
        latest: Point,
        parameters: &Parameters,
        kind: Kind,
    ) -> Box<dyn Update> {
        let tuning = Tuning::new(problem, &latest, parameters);
        let loads = problem.loads(latest.rates.iter().copied());
        let multipliers = problem.links.iter().enumerate().map(|(index, link)| {
            let multiplier = latest.prices[index] - 2.0 * link.congestion_cost * loads[index];
            ratio(multiplier.max(0.0), tuning.weights[index])
        });
        let steps = problem.demands().enumerate().flat_map(|(source, (_, paths))| {
            let step = match kind {
                // A proximal step of this length exactly minimises the objective with its regulariser, if the
                // congestion cost is replaced by a quadratic upper bound.
                Kind::Exact => {
                    ratio(1.0, tuning.regularizers[source] + tuning.cost_curvatures[source])
                }
                _ => tuning.steps[source],
            };
            paths.map(move |_| step)
        });
        let (multipliers, steps, surcharges) =
            (multipliers.collect(), steps.collect(), latest.rates.clone());
        let mut method =
            Self { kind, tuning, multipliers, loads, latest, surcharges, steps, exchanges: 0 };
        method.set_prices(problem);
        Box::new(method)
    }

    fn move_multipliers(&mut self, problem: &Problem) {
        let Tuning { dual_step, dual_regularizer, weights, bound, .. } = &self.tuning;
        for (index, multiplier) in self.multipliers.iter_mut().enumerate() {
            let excess = weights[index] * (self.loads[index] - problem.links[index].capacity);
            *multiplier += dual_step * (excess - dual_regularizer * *multiplier);
        }
        bound::project(&mut self.multipliers, *bound);
    }

    fn set_prices(&mut self, problem: &Problem) {
        for (index, link) in problem.links.iter().enumerate() {
            let marginal_cost = 2.0 * link.congestion_cost * self.loads[index];
            self.latest.prices[index] =
                self.tuning.weights[index] * self.multipliers[index] + marginal_cost;
        }
        for (source, (_, paths)) in problem.demands().enumerate() {
            paths.for_each(|path| {
                self.surcharges[path] = self.tuning.regularizers[source] * self.latest.rates[path]
            });
        }
    }

    fn is_exact(&self, problem: &Problem, answers: &[f64]) -> bool {
        problem.demands().zip(&self.tuning.cost_curvatures).all(|((_, paths), &coupling)| {
            let limit = EXACT * answers[paths.clone()].iter().sum::<f64>();
            coupling == 0.0
                || paths
                    .into_iter()
                    .all(|path| (answers[path] - self.latest.rates[path]).abs() <= limit)
        })
    }
}

impl Update for Regularized {
    fn query(&self) -> Query<'_> {
        Query {
            rule: if self.kind == Kind::Exact { Rule::Proximal } else { Rule::Gradient },
            prices: Prices::Surcharged(&self.latest.prices, &self.surcharges),
            centers: &self.latest.rates,
            steps: &self.steps,
        }
    }

    fn advance(&mut self, problem: &Problem, answers: &[f64]) {
        self.exchanges += 1;
        let ends_round = match self.kind {
            Kind::PrimalDual => true,
            Kind::Exact => self.exchanges == MAX_EXCHANGES || self.is_exact(problem, answers),
            Kind::Inexact(inner_steps) => self.exchanges == inner_steps,
        };
        let loads = problem.loads(answers.iter().copied());
        if self.kind != Kind::PrimalDual {
            self.loads.clone_from(&loads);
        }
        if ends_round {
            self.move_multipliers(problem);
            self.exchanges = 0;
        }
        self.loads = loads;
        self.latest.rates.copy_from_slice(answers);
        self.set_prices(problem);
    }

    fn is_mid_round(&self) -> bool {
        self.exchanges > 0
    }

    fn estimate(&self) -> &Point {
        &self.latest
    }

    fn analysis(&self, problem: &Problem) -> Analysis {
        theory::analyse(problem, &self.tuning, self.kind)
    }
}
