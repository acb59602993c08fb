//! One method's work on one roster that has private sources.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    algorithm::{
        Algorithm, Analysis, Assessment, Furthest, Phase, Point, Problem, Progress, Solver,
    },
    control::{
        allocator::slice::{goal_for, run_slice},
        roster::Roster,
    },
    step::Question,
};

/// A residual is in proportion to the error in the rates, and a gap to its square. So the residual may be
/// this many times the tolerance.
const RESIDUAL_PER_GAP: f64 = 10.0;

pub(super) struct Run {
    pub roster: Arc<Roster>,
    pub problem: Arc<Problem>,
    pub solver: Solver,
    pub result: Assessment,
    pub furthest: Option<Furthest>,
    pub trace: Vec<Progress>,
    pub analysis: Arc<Analysis>,
    algorithm: Algorithm,
    /// How far the solver has got on the problem with the present bids.
    phase: Phase,
}

/// How a step of the allocator ended.
pub(super) struct Verdict {
    pub phase: Phase,
    /// The next question for each private source, by its slot.
    pub questions: BTreeMap<usize, Question>,
    /// Whether to wait even for late sources, because no progress is possible until they have answered.
    pub patient: bool,
}

impl From<Phase> for Verdict {
    fn from(phase: Phase) -> Self {
        Self { phase, questions: BTreeMap::new(), patient: false }
    }
}

impl Run {
    pub fn new(roster: Arc<Roster>, algorithm: Algorithm, problem: Problem, start: Point) -> Self {
        let problem = Arc::new(problem);
        let solver = Solver::new(problem.clone(), &algorithm, goal_for(&algorithm), Some(&start));
        Self {
            roster,
            result: Assessment::of(&problem, start, 0),
            furthest: None,
            trace: Vec::new(),
            analysis: solver.analysis().into(),
            problem,
            solver,
            algorithm,
            phase: Phase::Converging,
        }
    }

    /// Takes up the same roster with other bids.
    pub fn restart(&mut self, problem: Problem, start: Point) {
        let trace = std::mem::take(&mut self.trace);
        *self = Self {
            trace,
            ..Self::new(self.roster.clone(), self.algorithm.clone(), problem, start)
        };
    }

    /// The residual at which the private sources count as settled.
    pub fn tolerance(&self) -> f64 {
        RESIDUAL_PER_GAP * self.roster.algorithm.choice().tolerance
    }

    /// Works for a slice on the problem that the bids make, unless that is solved already.
    pub fn slice(&mut self) -> Phase {
        if self.phase == Phase::Converging {
            let look = run_slice(&mut self.solver, u64::MAX, |_| {});
            (self.result, self.phase, self.furthest) = (look.result, look.phase, look.furthest);
        }
        self.phase
    }

    /// Assesses the method's estimate, and keeps the result. Returns false if the method has diverged.
    pub fn assess(&mut self) -> bool {
        let assessed = self.solver.assess();
        let is_sound = assessed.is_ok();
        self.result = assessed.unwrap_or_else(|start| *start);
        is_sound
    }

    /// Shows a residual in place of the gap, after `rounds` exchanges with private sources.
    pub fn record(&mut self, rounds: u64, residual: f64) {
        self.result.progress =
            Progress { rounds, residual: Some(residual.min(1.0)), ..self.result.progress };
        if self.trace.last().is_none_or(|last| rounds > last.rounds + last.rounds / 32) {
            self.trace.push(self.result.progress);
        }
    }
}
