//! Compares the virtual queue method, whose error falls as `O(1/t)`, with the dual subgradient method,
//! whose error falls as `O(1/√t)`. The problem is exercise 8 of Neely and Yu.

use std::sync::Arc;

use super::{estimate_after, network, solver};
use crate::{
    algorithm::Problem,
    formats::chart::{Axis, Chart, Series},
};

/// The error that their theorems 2 and 3 bound. It is the running average's shortfall in utility, or its
/// worst overload of a link if that is larger.
fn error(problem: &Problem, rates: &[f64]) -> f64 {
    let optimum = 2.0 * 1.4f64.ln() + 2.0 * 2f64.ln();
    let utility: f64 = problem
        .demands()
        .map(|(demand, paths)| demand.utility.value(rates[paths].iter().sum()))
        .sum();
    let loads = problem.loads(rates.iter().copied());
    loads
        .iter()
        .zip(&problem.links)
        .map(|(load, link)| load - link.capacity)
        .fold(optimum - utility, f64::max)
}

pub(super) fn rates_of_convergence() -> Chart {
    let problem = Arc::new(Problem::of(&network(include_str!("../../examples/multipath.toml"))));
    let horizons = || (4..=24).map(|quarter| 10f64.powf(f64::from(quarter) / 4.0).round());
    let curve =
        |name: &str, method: &str, parameters: &dyn Fn(f64) -> Vec<(&'static str, String)>| {
            let points = horizons().map(|rounds| {
                let mut solver = solver(&problem, method, &parameters(rounds));
                (rounds, error(&problem, &estimate_after(&mut solver, rounds as u64).rates))
            });
            Series { name: name.into(), points: points.collect() }
        };
    let series = vec![
        curve("virtual-queue, α = 3", "virtual-queue", &|_| vec![("alpha", "3".into())]),
        curve("subgradient, ε = 1/√t", "dual-subgradient", &|t| {
            vec![("step", t.sqrt().recip().to_string())]
        }),
        curve("subgradient, ε = 0.01", "dual-subgradient", &|_| vec![("step", "0.01".into())]),
    ];
    let title = "The error of the running average on the multipath exercise".into();
    Chart {
        title,
        x: Axis::log("rounds, t"),
        y: Axis::log("utility shortfall or overload"),
        series,
    }
}
