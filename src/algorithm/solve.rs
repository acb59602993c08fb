//! A solve from cold to its end.

use std::sync::Arc;

use super::{
    Algorithm, Analysis, Assessment, Coupled, Detail, Furthest, Goal, Look, Phase, Problem,
    Progress, Solver, Stop,
};
use crate::model::{Invalid, Network};

/// How a solve ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Optimal,
    /// The rounds ran out, or more would have changed nothing.
    RoundLimit,
    /// No rates meet the constraints, for this reason.
    Infeasible(String),
    /// The iterate swings without settling, or has overflowed. The rates are those it started from.
    Diverged,
}

pub(crate) struct Solution {
    pub outcome: Outcome,
    /// At the round limit: the source that is furthest off, if it seems further than it may be.
    pub furthest: Option<Furthest>,
    pub problem: Arc<Problem>,
    pub result: Assessment,
    pub analysis: Analysis,
    pub detail: Detail,
}

/// Solves any network that the method can take, and otherwise says why it cannot.
pub(crate) fn solve_network(
    network: &Network,
    algorithm: &Algorithm,
    max_rounds: u64,
    observe: impl FnMut(&Progress),
) -> Result<Solution, Invalid> {
    algorithm.check_problem(network)?;
    let mut solution = if algorithm.has_coordinator() && !network.is_coupled() {
        solve(Problem::of(network), algorithm, max_rounds, observe)
    } else {
        Coupled::new(network, algorithm)?.solve(
            algorithm.choice().tolerance,
            max_rounds,
            observe,
        )?
    };
    let Solution { problem, result, outcome, .. } = &mut solution;
    if let Some(link) = problem.unfit_links().next() {
        let (link, floors) = (&network.links[link], problem.floors_asked[link]);
        *outcome = Outcome::Infeasible(format!(
            "the floors on link {:?} add up to {floors}, above its capacity of {}; \
             the rates shown have them shrunk in proportion",
            link.id, link.capacity
        ));
    } else if let Some(link) =
        problem.unfillable_link(result).filter(|_| *outcome == Outcome::RoundLimit)
    {
        let id = &network.links[link].id;
        *outcome = Outcome::Infeasible(format!(
            "link {id:?} must be full, and the sources' bounds and the other links do not allow it"
        ));
    }
    Ok(solution)
}

/// Runs until the result is optimal, and shows `observe` each gap on the way.
pub(crate) fn solve(
    problem: Problem,
    algorithm: &Algorithm,
    max_rounds: u64,
    mut observe: impl FnMut(&Progress),
) -> Solution {
    let (problem, goal) = (Arc::new(problem), Goal { stop: Stop::Promptly, max_rounds });
    let mut solver = Solver::new(problem.clone(), algorithm, goal, None);
    loop {
        let Look { result, phase, furthest } = solver.advance();
        if phase != Phase::Diverged {
            observe(&result.progress);
        }
        let outcome = match phase {
            Phase::Converging if problem.unfillable_link(&result).is_none() => continue,
            Phase::Converging | Phase::RoundLimit => Outcome::RoundLimit,
            Phase::Optimal => Outcome::Optimal,
            Phase::Diverged => Outcome::Diverged,
        };
        let (analysis, detail) = (solver.analysis(), Detail::default());
        return Solution { outcome, furthest, problem, result, analysis, detail };
    }
}
