//! The usual case, in which every utility is declared. One solver outlives all changes, so that the
//! default method reads only the sources that have changed.

use std::sync::Arc;

use super::{
    allocation::Allocation,
    slice::{SMALL, Strategy, goal_for, run_slice},
};
use crate::{
    algorithm::{Analysis, Look, Phase, Progress, Solver, Start},
    control::roster::Roster,
};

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
        // On a large network, the gap of the starting point is not worth the time to work out.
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
        let Look { result, phase, furthest } =
            run_slice(solver, |progress| self.trace.push(progress));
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
