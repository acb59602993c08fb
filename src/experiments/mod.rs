//! The papers' experiments, each of which gives one chart. They are seeded, and count only rounds.

mod koshal;
mod neely;
mod operatorless;
pub(crate) mod problems;

use std::sync::Arc;

use crate::{
    algorithm::{Algorithm, Problem, Solver},
    formats::{chart::Chart, read_network},
    model::{MethodChoice, Network},
};

type Experiment = fn() -> Chart;

pub(crate) const ALL: &[(&str, Experiment)] = &[
    ("multipath-rates", neely::rates_of_convergence),
    ("step-ratio", koshal::step_ratio),
    ("step-spread", koshal::step_spread),
    ("smallest-regularizer", koshal::smallest_regularizer),
    ("inner-steps-dual", koshal::dual_iterations),
    ("inner-steps-total", koshal::total_iterations),
    ("consensus-distance", operatorless::consensus_distance),
    ("consensus-utility", operatorless::consensus_utility),
    ("iplux", operatorless::iplux),
];

fn network(file: &str) -> Network {
    read_network(file).expect("the examples are valid")
}

fn algorithm(name: &str, parameters: &[(&str, String)]) -> Algorithm {
    let parameters = parameters.iter().map(|(key, value)| ((*key).into(), value.clone())).collect();
    let choice = MethodChoice { algorithm: name.into(), parameters, tolerance: 1e-14 };
    Algorithm::new(&choice).expect("the experiments' parameters are valid")
}

/// A method at its cold start.
fn solver(problem: &Arc<Problem>, name: &str, parameters: &[(&str, String)]) -> Solver {
    Solver::new(problem.clone(), &algorithm(name, parameters), None)
}

fn run_to(solver: &mut Solver, rounds: u64) {
    while solver.rounds() < rounds {
        solver.exchange();
    }
}
