//! A paper's method at work on one roster that has private sources.

use std::sync::Arc;

use crate::{
    algorithm::{Assessment, Point, Problem, Solver},
    control::{allocator::slice::goal_for, roster::Roster},
};

pub(super) struct Run {
    pub roster: Arc<Roster>,
    pub problem: Arc<Problem>,
    pub solver: Solver,
    pub result: Assessment,
}

impl Run {
    pub fn new(roster: Arc<Roster>, problem: Problem, start: Point) -> Self {
        let (problem, algorithm) = (Arc::new(problem), &roster.algorithm);
        let solver = Solver::new(problem.clone(), algorithm, goal_for(algorithm), Some(&start));
        Self { roster, result: Assessment::of(&problem, start, 0), problem, solver }
    }

    /// Assesses the method's estimate, and keeps the result. Returns false if the method has diverged.
    pub fn assess(&mut self) -> bool {
        let assessed = self.solver.assess();
        let is_sound = assessed.is_ok();
        self.result = assessed.unwrap_or_else(|start| *start);
        is_sound
    }
}
