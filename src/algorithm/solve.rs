//! A solve from cold to its end.

use std::sync::Arc;

use super::{Algorithm, Analysis, Assessment, Problem, Progress, Solver};

/// The gap shrinks with the square of an error in the rates, and hardly sees a small source beside
/// a large one. So one that is met in the very first rounds is not yet a reason to stop.
const LEAST_ROUNDS: u64 = 32;

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Optimal,
    /// The rounds ran out, or more would have changed nothing.
    RoundLimit,
    /// The floors do not fit on this link. The rates are those for floors shrunk in proportion.
    Infeasible {
        link: usize,
    },
    /// The iterate swings without settling, or has overflowed. The rates are those it started from.
    Diverged,
}

pub(crate) struct Solution {
    pub outcome: Outcome,
    pub problem: Arc<Problem>,
    pub result: Assessment,
    pub analysis: Analysis,
}

/// Runs until the gap meets the algorithm's tolerance, and shows `observe` each gap on the way.
pub(crate) fn solve(
    problem: Problem,
    algorithm: &Algorithm,
    max_rounds: u64,
    mut observe: impl FnMut(&Progress),
) -> Solution {
    let problem = Arc::new(problem);
    let mut solver = Solver::new(problem.clone(), algorithm, problem.cold_start());
    let (mut outcome, result) = loop {
        solver.run_stretch(max_rounds);
        let result = match solver.assess() {
            Ok(result) => result,
            Err(start) => break (Outcome::Diverged, *start),
        };
        observe(&result.progress);
        let met = result.progress.gap <= algorithm.choice().tolerance;
        if met && solver.rounds() >= LEAST_ROUNDS.min(max_rounds) {
            break (Outcome::Optimal, result);
        }
        if solver.rounds() >= max_rounds || solver.has_stalled() {
            break (Outcome::RoundLimit, result);
        }
    };
    if let Some(link) = problem.unfit_links().next() {
        outcome = Outcome::Infeasible { link };
    }
    Solution { outcome, problem, result, analysis: solver.analysis() }
}
