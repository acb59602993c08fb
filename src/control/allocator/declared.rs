//! The usual case, in which every utility is declared. One solver outlives all changes, so that the
//! default method reads only the sources that have changed.

use std::sync::Arc;

use super::{
    allocation::Allocation,
    slice::{Strategy, goal_for, run_slice},
};
use crate::{
    algorithm::{Analysis, Look, Phase, Progress, Solver, Start},
    control::roster::Roster,
};

/// A network is small below this many link crossings. On a larger one, the gap of the starting point is not
/// worth the time to work out, and the results of the first few rounds are published at once.
const SMALL: usize = 10_000;

#[derive(Default)]
pub(super) struct Declared {
    solver: Option<Solver<Roster>>,
    analysis: Arc<Analysis>,
    trace: Vec<Progress>,
    is_at_rest: bool,
}

impl Strategy for Declared {
    fn suits(&self, roster: &Roster) -> bool {
        roster.private_count == 0
    }

    fn take_up(&mut self, roster: Arc<Roster>, start: &dyn Start<Roster>) {
        let (algorithm, goal) = (roster.algorithm.clone(), goal_for(&roster.algorithm));
        let mut solver = match self.solver.take() {
            Some(solver) => solver.change(roster, &algorithm, goal, start),
            None => Solver::new(roster, &algorithm, goal, Some(start)),
        };
        let first = (solver.hop_count() < SMALL).then(|| solver.assess().ok()).flatten();
        *self = Self {
            analysis: solver.analysis().into(),
            trace: first.iter().map(|result| result.progress).collect(),
            solver: Some(solver),
            is_at_rest: false,
        };
    }

    fn step(&mut self, _: &Allocation) -> Option<Allocation> {
        let solver = self.solver.as_mut().filter(|_| !self.is_at_rest)?;
        // Whoever made the change is waiting for the first slice. So on a large network the slices start
        // short, and each is at most as long as all earlier ones together.
        let most = if solver.hop_count() < SMALL { u64::MAX } else { solver.exchanges() };
        let Look { result, phase, furthest } =
            run_slice(solver, most, |progress| self.trace.push(progress));
        self.is_at_rest = phase != Phase::Converging;
        Some(Allocation {
            roster: solver.sources().clone(),
            layout: solver.layout().clone(),
            result,
            phase,
            furthest,
            trace: self.trace.clone(),
            analysis: self.analysis.clone(),
            ..Allocation::default()
        })
    }
}
