//! Figures 5.2 to 5.5 of Koshal, Nedić and Shanbhag, which show how the steps and the regularisers
//! change the number of iterations.
//!
//! They are run on the paper's network, and again with a twentieth of its capacities. No link is full
//! in the first, so only the second has a multiplier above 0.

use std::{
    ops::RangeInclusive,
    sync::{Arc, LazyLock},
};

use super::{estimate_after, network, solver};
use crate::{
    algorithm::{Point, Problem},
    formats::chart::{Axis, Chart, Series},
};

/// The name of each variant of the network, and the number by which its capacities are divided.
const CASES: [(&str, f64); 2] = [("as printed", 1.0), ("capacities / 20", 20.0)];
const MAX_ROUNDS: u64 = 20_000_000;
const INNER_STEPS: [u32; 7] = [1, 3, 10, 30, 100, 300, 1000];

type Settings = Vec<(&'static str, String)>;

fn problem(divisor: f64) -> Arc<Problem> {
    let mut network = network(include_str!("../../examples/five-users.toml"));
    network.links.iter_mut().for_each(|link| link.capacity /= divisor);
    Arc::new(Problem::of(&network))
}

/// The paper's multipliers are the links' prices, less the part that comes from congestion costs.
fn multipliers(problem: &Problem, point: &Point) -> Vec<f64> {
    let loads = problem.loads(point.rates.iter().copied());
    let links = problem.links.iter().zip(loads).zip(&point.prices);
    links.map(|((link, load), price)| price - 2.0 * link.congestion_cost * load).collect()
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

/// One regularised problem, and its saddle point.
struct Case {
    problem: Arc<Problem>,
    regularizers: Settings,
    saddle: Point,
}

impl Case {
    fn new(divisor: f64, regularizer: String, dual_regularizer: f64) -> Self {
        let problem = problem(divisor);
        let regularizers =
            vec![("regularizer", regularizer), ("dual_regularizer", dual_regularizer.to_string())];
        let mut exact = solver(
            &problem,
            "regularized-dual",
            &[&regularizers[..], &[("dual_step", "1".into())]].concat(),
        );
        let saddle = estimate_after(&mut exact, 2000).clone();
        Self { saddle, problem, regularizers }
    }

    /// A number from the method's analysis of this problem, such as its longest safe step.
    fn fact(&self, method: &str, name: &str) -> f64 {
        solver(&self.problem, method, &self.regularizers).analysis().facts[name]
    }

    /// Counts the rounds until `is_near` accepts the distances of the rates and of the multipliers from
    /// the saddle point. It is NaN if that never happens.
    fn rounds(
        &self,
        method: &str,
        steps: &[(&'static str, String)],
        is_near: fn(f64, f64) -> bool,
    ) -> f64 {
        let mut solver = solver(&self.problem, method, &[&self.regularizers, steps].concat());
        let target = multipliers(&self.problem, &self.saddle);
        for round in 1..MAX_ROUNDS {
            let point = estimate_after(&mut solver, round);
            if is_near(
                distance(&point.rates, &self.saddle.rates),
                distance(&multipliers(&self.problem, point), &target),
            ) {
                return round as f64;
            }
        }
        f64::NAN
    }

    /// The paper's step is 0.95 of the longest that its theorem 3.5 allows. The users' steps are that
    /// times the factors in `primal`, and the dual step is that times `dual`.
    fn primal_dual_rounds(&self, primal: RangeInclusive<f64>, dual: f64) -> f64 {
        let step = 0.95 * self.fact("primal-dual", "step_limit");
        let steps = [
            ("step", format!("{:e}..{:e}", primal.start() * step, primal.end() * step)),
            ("dual_step", (dual * step).to_string()),
        ];
        self.rounds("primal-dual", &steps, |rates, multipliers| rates.hypot(multipliers) <= 1e-3)
    }
}

fn both_cases(
    title: &str,
    x: &'static str,
    values: &[f64],
    rounds: impl Fn(f64, f64) -> f64,
) -> Chart {
    let series = CASES.map(|(name, divisor)| Series {
        name: name.into(),
        points: values.iter().map(|&value| (value, rounds(divisor, value))).collect(),
    });
    Chart {
        title: title.into(),
        x: Axis::linear(x),
        y: Axis::log("iterations to 1e-3"),
        series: series.into(),
    }
}

/// Varies the ratio of the primal step to the dual step, while the longer of the two stays the same.
pub(super) fn step_ratio() -> Chart {
    let ratios = [0.5, 0.625, 0.8, 0.9, 1.0, 1.1, 1.25, 1.6, 2.0];
    both_cases(
        "primal-dual: the ratio of the steps",
        "primal step / dual step",
        &ratios,
        |divisor, ratio| {
            let primal = ratio.min(1.0);
            Case::new(divisor, "0.1".into(), 0.1)
                .primal_dual_rounds(primal..=primal, primal / ratio)
        },
    )
}

pub(super) fn step_spread() -> Chart {
    let spreads = [0.0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9];
    both_cases(
        "primal-dual: the spread of the users' steps",
        "1 − shortest / longest",
        &spreads,
        |divisor, spread| {
            Case::new(divisor, "0.1".into(), 0.1).primal_dual_rounds(1.0 - spread..=1.0, 1.0)
        },
    )
}

pub(super) fn smallest_regularizer() -> Chart {
    let least = [0.01, 0.02, 0.04, 0.06, 0.08, 0.1];
    both_cases(
        "primal-dual: the smallest regulariser",
        "smallest ν, up to 0.1",
        &least,
        |divisor, least| {
            Case::new(divisor, format!("{least}..0.1"), 0.1).primal_dual_rounds(1.0..=1.0, 1.0)
        },
    )
}

/// For each number of inner steps `K`, how many dual iterations bring the multipliers within 1e-6 on the
/// network with small capacities. The paper's dual step takes millions of iterations, so it is tried
/// for only the first few values of `K`. A much longer step is tried for all.
static DUAL_ITERATIONS: LazyLock<[Series; 2]> = LazyLock::new(|| {
    let case = Case::new(20.0, "0.001".into(), 0.001);
    let step = 0.25 / (case.fact("inexact-dual", "lipschitz") + 0.001);
    let of_paper = 0.75 * 0.001 / case.fact("inexact-dual", "constraint_norm").powi(2);
    [("the paper's dual step", of_paper, 3), ("a dual step of 4", 4.0, 7)].map(
        |(name, dual_step, tried)| {
            let points = INNER_STEPS[..tried].iter().map(|&inner| {
                let steps = [
                    ("step", step.to_string()),
                    ("dual_step", dual_step.to_string()),
                    ("inner_steps", inner.to_string()),
                ];
                (
                    f64::from(inner),
                    case.rounds("inexact-dual", &steps, |_, multipliers| multipliers <= 1e-6),
                )
            });
            Series { name: name.into(), points: points.collect() }
        },
    )
});

fn inner_steps(title: &str, y: &'static str, count: fn(f64, f64) -> f64) -> Chart {
    let series = DUAL_ITERATIONS.iter().map(|Series { name, points }| Series {
        name: name.clone(),
        points: points.iter().map(|&(inner, rounds)| (inner, count(rounds, inner))).collect(),
    });
    Chart {
        title: title.into(),
        x: Axis::log("inner steps, K"),
        y: Axis::log(y),
        series: series.collect(),
    }
}

pub(super) fn dual_iterations() -> Chart {
    inner_steps("inexact-dual: dual iterations", "dual iterations to 1e-6", |rounds, _| rounds)
}

pub(super) fn total_iterations() -> Chart {
    inner_steps("inexact-dual: all iterations", "dual iterations × K", |rounds, inner| {
        rounds * inner
    })
}
