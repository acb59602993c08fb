//! One method's work on one roster.

use std::sync::Arc;

use super::Phase;
use crate::{
    algorithm::{Algorithm, Analysis, Assessment, Point, Problem, Progress, Solver},
    control::Roster,
};

/// The link crossings after which a slice ends and its result is published: some milliseconds.
const SLICE: u64 = 2_000_000;
/// A rate or a price is still if it moves by less than this share over a stretch of rounds.
const STILL: f64 = 1e-5;
/// A method that has not met its tolerance by now will not, and should stop using the processor.
pub(super) const MAX_ROUNDS: u64 = 1_000_000;

pub(super) struct Run {
    pub roster: Arc<Roster>,
    pub problem: Arc<Problem>,
    pub solver: Solver,
    pub result: Assessment,
    pub trace: Vec<Progress>,
    pub analysis: Arc<Analysis>,
    algorithm: Algorithm,
    /// The round in which the gap first met the tolerance.
    met: Option<u64>,
}

impl Run {
    pub fn new(roster: Arc<Roster>, algorithm: Algorithm, problem: Problem, start: Point) -> Self {
        let (result, problem) = (Assessment::of(&problem, start.clone(), 0), Arc::new(problem));
        let solver = Solver::new(problem.clone(), &algorithm, start);
        let (trace, analysis) = (Vec::new(), solver.analysis().into());
        Self { roster, problem, solver, result, trace, analysis, algorithm, met: None }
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
        let cost_of_a_round = (self.problem.hop_count() + self.problem.links.len() + 100) as u64;
        let end = self.solver.exchanges() + SLICE / cost_of_a_round;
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

    /// The gap is a sum, which one newcomer among many does not move. So once it is met the method
    /// goes on until nothing moves, or for some times longer where an average only creeps.
    fn stretch(&mut self) -> Phase {
        self.solver.run_stretch(MAX_ROUNDS);
        let before = std::mem::take(&mut self.result);
        if !self.assess() {
            return Phase::Diverged;
        }
        let Progress { rounds, gap, .. } = self.result.progress;
        if gap <= self.algorithm.choice().tolerance {
            let met = *self.met.get_or_insert(rounds);
            if is_still(&self.problem, &before, &self.result)
                || rounds >= (2 * met + 200).min(MAX_ROUNDS)
            {
                return Phase::Optimal;
            }
        }
        if rounds >= MAX_ROUNDS || self.solver.has_stalled() {
            Phase::RoundLimit
        } else {
            Phase::Converging
        }
    }
}

fn is_still(problem: &Problem, before: &Assessment, after: &Assessment) -> bool {
    let near = |a: f64, b: f64| (a - b).abs() <= STILL * a.max(b);
    let mut prices = before.estimate.prices.iter().zip(&after.estimate.prices);
    prices.all(|(&a, &b)| near(a, b))
        && problem.demands().all(|(_, paths)| {
            near(before.rates[paths.clone()].iter().sum(), after.rates[paths].iter().sum())
        })
}
