//! A solve from cold to its end.

use std::sync::Arc;

use super::{Algorithm, Analysis, Assessment, Coupled, Detail, Problem, Progress, Solver};
use crate::model::{Invalid, Network};

/// The gap shrinks with the square of an error in the rates, and hardly sees a small source beside
/// a large one. So one that is met in the very first rounds is not yet a reason to stop.
pub(super) const LEAST_ROUNDS: u64 = 32;

/// Nor is one that a few sources swamp, as a linear utility in bit/s does logarithmic ones: when the
/// typical source has less than this share of a mean payment. The solve then goes on as a server would.
const SWAMPED: f64 = 1e-2;

/// Between doublings of the rounds, a large problem's gap is worked out only once it is likely to be
/// within this many tolerances.
const HOPE: f64 = 1.5;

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
    let mut solution = if algorithm.has_operator() && !network.is_coupled() {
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

/// Runs until the gap meets the algorithm's tolerance, and shows `observe` each gap on the way.
pub(crate) fn solve(
    problem: Problem,
    algorithm: &Algorithm,
    max_rounds: u64,
    mut observe: impl FnMut(&Progress),
) -> Solution {
    let problem = Arc::new(problem);
    let (mut solver, tolerance) =
        (Solver::new(problem.clone(), algorithm, None), algorithm.choice().tolerance);
    // At the last look: its round, and the gap over the solver's hint.
    let (mut looked, mut gap_per_hint) = (0, 0.0);
    let mut least_rounds = None;
    let (outcome, result) = loop {
        solver.run_stretch(max_rounds);
        let is_far = solver.hint().is_some_and(|hint| hint * gap_per_hint > HOPE * tolerance);
        if is_far && solver.rounds() < max_rounds.min(2 * looked) {
            continue;
        }
        let result = match solver.assess() {
            Ok(result) => result,
            Err(start) => break (Outcome::Diverged, *start),
        };
        observe(&result.progress);
        (looked, gap_per_hint) =
            (solver.rounds(), solver.hint().map_or(0.0, |hint| result.progress.gap / hint));
        if result.progress.distance() <= tolerance {
            let least = least_rounds.get_or_insert_with(|| match is_swamped(&problem, &result) {
                true => Progress::last_round(solver.rounds()),
                false => LEAST_ROUNDS,
            });
            if solver.rounds() >= max_rounds.min(*least) || solver.has_stalled() {
                break (Outcome::Optimal, result);
            }
        }
        if solver.rounds() >= max_rounds
            || solver.has_stalled()
            || problem.unfillable_link(&result).is_some()
        {
            break (Outcome::RoundLimit, result);
        }
    };
    Solution { outcome, problem, result, analysis: solver.analysis(), detail: Detail::default() }
}

fn is_swamped(problem: &Problem, result: &Assessment) -> bool {
    let count = problem.sources.len();
    let mut payments: Vec<_> = (0..count)
        .step_by(count / 1000 + 1)
        .filter_map(|source| {
            let (utility, paths) = (&problem.sources[source].utility, problem.paths_of(source));
            let rate: f64 = result.rates[paths].iter().sum();
            (utility.is_strictly_concave() && rate > 0.0).then(|| rate * utility.steepness(rate))
        })
        .collect();
    payments.sort_by(f64::total_cmp);
    let worth: f64 =
        result.loads.iter().zip(&result.estimate.prices).map(|(load, price)| load * price).sum();
    payments.get(payments.len() / 2).is_some_and(|median| *median < SWAMPED * worth / count as f64)
}
