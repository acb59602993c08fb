//! The papers' experiments, each of which gives one chart. They use fixed seeds and count rounds, not
//! time, so they give the same charts on every machine.

mod decentralised;
mod koshal;
mod neely;
pub(crate) mod problems;

use std::sync::Arc;

use crate::{
    algorithm::{Algorithm, ConvexSolver, Goal, Point, Problem, Stop},
    formats::{chart::Chart, read_network},
    model::{MethodChoice, Network},
};

pub(crate) struct Experiment {
    /// The name of its plot's file.
    pub name: &'static str,
    pub run: fn() -> Chart,
}

pub(crate) const ALL: &[Experiment] = &[
    Experiment { name: "multipath-rates", run: neely::rates_of_convergence },
    Experiment { name: "step-ratio", run: koshal::step_ratio },
    Experiment { name: "step-spread", run: koshal::step_spread },
    Experiment { name: "smallest-regularizer", run: koshal::smallest_regularizer },
    Experiment { name: "inner-steps-dual", run: koshal::dual_iterations },
    Experiment { name: "inner-steps-total", run: koshal::total_iterations },
    Experiment { name: "consensus-distance", run: decentralised::consensus_distance },
    Experiment { name: "consensus-utility", run: decentralised::consensus_utility },
    Experiment { name: "iplux", run: decentralised::iplux },
];

fn network(file: &str) -> Network {
    read_network(file).expect("the examples are valid")
}

fn algorithm(name: &str, parameters: &[(&str, String)]) -> Algorithm {
    let parameters = parameters.iter().map(|(key, value)| ((*key).into(), value.clone())).collect();
    let choice = MethodChoice { algorithm: name.into(), parameters, tolerance: 1e-14 };
    Algorithm::new(&choice).expect("the experiments' parameters are valid")
}

/// A solver for the named method, before its first round.
fn solver(problem: &Arc<Problem>, name: &str, parameters: &[(&str, String)]) -> ConvexSolver {
    let goal = Goal { stop: Stop::Promptly, max_rounds: u64::MAX };
    ConvexSolver::new(problem.clone(), &algorithm(name, parameters), goal, None)
}

/// The method's own estimate after so many rounds in all.
fn estimate_after(solver: &mut ConvexSolver, rounds: u64) -> &Point {
    solver.run_to(rounds);
    solver.dialogue().expect("the papers' methods ask the sources").estimate()
}
