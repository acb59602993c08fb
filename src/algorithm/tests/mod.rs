//! The methods against closed forms, published values and an independent solver.

mod coupled;
pub(crate) mod each_source;
mod engine;
mod first_rounds;
mod oracle;
mod policy;
mod properties;
pub(crate) mod random;
pub(crate) mod random_policy;
mod reference;
mod theorems;
mod topologies;

use super::{Algorithm, Outcome, Solution, solve_network};
use crate::model::{MethodChoice, Network};

pub(crate) fn method(algorithm: &str, tolerance: f64) -> Algorithm {
    let choice = MethodChoice { algorithm: algorithm.into(), tolerance, ..MethodChoice::default() };
    Algorithm::new(&choice).unwrap()
}

/// A method with settings such as `"step=0.1 regularizer=1..2"`, which never counts itself done.
fn tuned(algorithm: &str, settings: &str) -> Algorithm {
    let pairs = settings.split_whitespace().map(|pair| pair.split_once('=').unwrap());
    let parameters = pairs.map(|(key, value)| (key.into(), value.into())).collect();
    Algorithm::new(&MethodChoice { algorithm: algorithm.into(), parameters, tolerance: 1e-14 })
        .unwrap()
}

/// The methods that a server can run.
pub(crate) fn priced_methods() -> impl Iterator<Item = &'static str> {
    Algorithm::names().filter(|name| method(name, 1e-4).has_coordinator())
}

fn network(text: &str) -> Network {
    crate::formats::read_network(text).unwrap()
}

fn run(network: &Network, algorithm: &Algorithm, max_rounds: u64) -> Solution {
    solve_network(network, algorithm, max_rounds, |_| {}).unwrap()
}

fn optimum(network: &Network, algorithm: &str, tolerance: f64) -> Solution {
    let solution = run(network, &method(algorithm, tolerance), 1_000_000);
    let progress = solution.result.progress;
    assert_eq!(solution.outcome, Outcome::Optimal, "{algorithm}: {progress:?}\n{network:?}");
    solution
}

fn total_rates(solution: &Solution) -> Vec<f64> {
    solution.problem.totals(&solution.result.rates)
}

/// Each value is within `relative` of its expectation, or within `absolute`.
#[track_caller]
pub(crate) fn assert_near(found: &[f64], expected: &[f64], relative: f64, absolute: f64) {
    let near = |(a, b): (&f64, &f64)| (a - b).abs() <= absolute.max(relative * b.abs());
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(near),
        "found {found:?}\nexpected {expected:?}"
    );
}
