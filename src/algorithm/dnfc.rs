//! `dnfc`: the decentralised network flow control of Yu and Neely, as equations 12 and 13 of Iiduka,
//! *Distributed Optimization for Network Resource Allocation with Nonsmooth Utility Functions*.
//!
//! It is the virtual-queue method on a problem in which each source's total `y` is a variable of
//! its own, tied to its path rates `x` by `y ≤ Σx` with a queue `R` and a price `Z`:
//!
//! ```text
//! x ← clamp(x − (Aᵀ·Y − Z) / 2α)
//! y ← argmax U(y) − Z·y − α(y − y_old)²
//! ```
//!
//! `Y` is the price of each link's queue. The estimate is the running average of `y`, split over the
//! paths as the running average of `x` is.

use super::{
    Analysis, Point, Prices, Problem, Query, Update, average_in,
    entry::{Driver, Entry, Scope},
    parameters::{Parameter, Parameters},
    queues::{LinkQueues, MARGIN, Queue, Steps, judge_alpha},
    ratio,
    scales::Scales,
};
use crate::step::Rule;

pub(super) const ENTRY: Entry = Entry {
    name: "dnfc",
    parameters: &[Parameter::Number("alpha")],
    needs_gradients: false,
    scope: Scope::Nothing,
    driver: Driver::Exchanges(Dnfc::start),
};

struct Dnfc {
    alpha: Option<f64>,
    paths: Variables,
    totals: Variables,
    links: LinkQueues,
    /// By source: `R` and `Z`.
    ties: Vec<Queue>,
    tie_prices: Vec<f64>,
    estimate: Point,
    round: u64,
}

struct Variables {
    values: Vec<f64>,
    steps: Vec<f64>,
    average: Vec<f64>,
}

impl Variables {
    fn new(values: Vec<f64>, steps: Vec<f64>) -> Self {
        Self { average: values.clone(), values, steps }
    }
}

impl Dnfc {
    fn start(problem: &Problem, estimate: Point, parameters: &Parameters) -> Box<dyn Update> {
        let alpha = parameters.number("alpha");
        let steps = alpha.map_or_else(
            || Steps::Scaled(Scales::from_pilot(problem, &estimate)),
            |a| Steps::Given(0.5 / a),
        );
        let (mut path_steps, mut total_steps, mut ties, mut tie_prices) =
            (vec![], vec![], vec![], vec![]);
        for (source, (demand, paths)) in problem.demands().enumerate() {
            let (total_step, scale) = match &steps {
                Steps::Given(step) => {
                    path_steps.extend(
                        paths.map(|path| if problem.width[path] > 0.0 { *step } else { 0.0 }),
                    );
                    (*step, 1.0)
                }
                Steps::Scaled(scales) => {
                    let rate: f64 = scales.rate[paths.clone()].iter().sum();
                    let price = if rate > 0.0 {
                        demand.utility.steepness(scales.total[source])
                    } else {
                        0.0
                    };
                    let step = |path| {
                        ratio(scales.rate[path], problem.sum_along(path, &scales.price) + price)
                    };
                    path_steps.extend(paths.map(|path| MARGIN * step(path)));
                    (MARGIN * ratio(rate, price), ratio(price, 2.0 * rate))
                }
            };
            let (queue, price) =
                Queue::start(scale, problem.cheapest(source, &estimate.prices).unwrap_or(0.0), 0.0);
            total_steps.push(total_step);
            ties.push(queue);
            tie_prices.push(price);
        }
        let totals = problem.totals(&estimate.rates);
        Box::new(Self {
            alpha,
            paths: Variables::new(estimate.rates.clone(), path_steps),
            totals: Variables::new(totals, total_steps),
            links: LinkQueues::start(problem, &estimate.rates, &estimate.prices, &steps, false),
            ties,
            tie_prices,
            estimate,
            round: 0,
        })
    }

    fn split_totals(&mut self, problem: &Problem) {
        for (source, (demand, paths)) in problem.demands().enumerate() {
            let carried = self.paths.average[paths.clone()].iter().sum::<f64>() - demand.floor;
            let factor = ratio(self.totals.average[source] - demand.floor, carried).max(0.0);
            for (nth, path) in paths.enumerate() {
                let floor = demand.floor_on(nth);
                self.estimate.rates[path] =
                    floor + factor * (self.paths.average[path] - floor).max(0.0);
            }
        }
    }
}

impl Update for Dnfc {
    fn query(&self) -> Query<'_> {
        let Variables { values, steps, .. } = &self.totals;
        Query {
            rule: Rule::Proximal,
            prices: Prices::Totals(&self.tie_prices),
            centers: values,
            steps,
        }
    }

    fn advance(&mut self, problem: &Problem, answers: &[f64]) {
        for (source, (demand, paths)) in
            problem.demands().enumerate().filter(|(_, (_, p))| !p.is_empty())
        {
            let mut carried = 0.0;
            for (nth, path) in paths.clone().enumerate() {
                let pull = self.tie_prices[source] - problem.sum_along(path, &self.links.prices);
                let rate = &mut self.paths.values[path];
                *rate = (*rate + self.paths.steps[path] * pull)
                    .min(demand.ceiling)
                    .max(demand.floor_on(nth));
                carried += *rate;
            }
            self.totals.values[source] = answers[paths.start];
            self.tie_prices[source] = self.ties[source].push(answers[paths.start] - carried, false);
        }
        self.links.push(problem, &self.paths.values);
        self.links.publish(&mut self.estimate.prices);
        self.round += 1;
        for variables in [&mut self.paths, &mut self.totals] {
            average_in(&mut variables.average, &variables.values, self.round);
        }
        self.split_totals(problem);
    }

    fn estimate(&self) -> &Point {
        &self.estimate
    }

    /// The paper's condition is half the number of entries in the matrix of constraints.
    fn analysis(&self, problem: &Problem) -> Analysis {
        let sources = problem.demands().filter(|(_, paths)| !paths.is_empty()).count();
        let offers = problem.links.iter().filter(|link| link.congestion_cost > 0.0).count();
        judge_alpha(
            self.alpha,
            (sources + problem.path_count() + problem.hop_count() + offers) as f64 / 2.0,
        )
    }
}
