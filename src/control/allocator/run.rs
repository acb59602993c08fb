//! One method's work on one roster.

use std::sync::Arc;

use super::{
    Phase,
    rest::{MAX_ROUNDS, Rest, rounds_in_a_slice},
};
use crate::{
    algorithm::{Algorithm, Analysis, Assessment, Point, Problem, Progress, Solver},
    control::Roster,
};

pub(super) struct Run {
    pub roster: Arc<Roster>,
    pub problem: Arc<Problem>,
    pub solver: Solver,
    pub result: Assessment,
    pub trace: Vec<Progress>,
    pub analysis: Arc<Analysis>,
    algorithm: Algorithm,
    rest: Rest,
}

impl Run {
    pub fn new(roster: Arc<Roster>, algorithm: Algorithm, problem: Problem, start: Point) -> Self {
        let (result, problem) = (Assessment::of(&problem, start.clone(), 0), Arc::new(problem));
        let solver = Solver::new(problem.clone(), &algorithm, Some(start));
        let (trace, analysis) = (Vec::new(), solver.analysis().into());
        Self { roster, problem, solver, result, trace, analysis, algorithm, rest: Rest::default() }
    }

    /// Takes up the same roster with other bids.
    pub fn restart(&mut self, problem: Problem, start: Point) {
        let trace = std::mem::take(&mut self.trace);
        *self = Self {
            trace,
            ..Self::new(self.roster.clone(), self.algorithm.clone(), problem, start)
        };
    }

    /// Works on a problem whose utilities are all known.
    pub fn slice(&mut self) -> Phase {
        if self.trace.is_empty() {
            self.trace.push(self.result.progress);
        }
        self.slice_and(|run| run.trace.push(run.result.progress))
    }

    pub fn slice_and(&mut self, after_each_stretch: fn(&mut Self)) -> Phase {
        let end =
            self.solver.exchanges() + rounds_in_a_slice(self.problem.hop_count(), &self.problem);
        loop {
            let phase = self.stretch();
            after_each_stretch(self);
            if phase != Phase::Converging || self.solver.exchanges() >= end {
                return phase;
            }
        }
    }

    /// Assesses the method's estimate. False if it has diverged.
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

    fn stretch(&mut self) -> Phase {
        self.solver.run_stretch(MAX_ROUNDS);
        let before = std::mem::take(&mut self.result);
        if !self.assess() {
            return Phase::Diverged;
        }
        match self.rest.judge(
            self.algorithm.choice().tolerance,
            &self.problem,
            &before,
            &self.result,
        ) {
            Phase::Converging if self.solver.has_stalled() => Phase::RoundLimit,
            phase => phase,
        }
    }
}
