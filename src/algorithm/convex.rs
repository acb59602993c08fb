//! A method and its judge at work on one convex problem, which may change.

use std::sync::Arc;

use super::{
    Algorithm, Analysis, Assessment, Engine, Goal, Layout, Look, Phase, Problem, Sources, Start,
    entry::Driver,
    exchanges::Exchanges,
    input::Input,
    judge::Judge,
    method::{Dialogue, Method},
};

/// Between doublings of the rounds, a large problem's gap is worked out only once it is likely to be
/// within this many tolerances.
const HOPE: f64 = 1.5;

pub(crate) struct ConvexSolver<S = Problem> {
    input: Input<S>,
    algorithm: Algorithm,
    goal: Goal,
    method: Box<dyn Method<S>>,
    judge: Judge,
    /// The last result is not where the method stands, so the method cannot go on from it.
    is_superseded: bool,
    /// At the last look: its round, and the gap over the method's hint.
    looked: u64,
    gap_per_hint: f64,
}

fn begin<S: Sources>(
    input: &Input<S>,
    algorithm: &Algorithm,
    start: Option<&dyn Start<S>>,
) -> Box<dyn Method<S>> {
    let Driver::Exchanges(begin) = algorithm.driver() else {
        return Box::new(Engine::of(&*input.sources, start));
    };
    let problem = input.problem();
    let start =
        start.map_or_else(|| problem.cold_start(), |start| start.point(&input.sources, problem));
    let update = begin(problem, start.clone(), algorithm.parameters());
    Box::new(Exchanges::new(problem.clone(), update, start))
}

impl<S: Sources> ConvexSolver<S> {
    /// With no start, it begins cold. The algorithm must have a coordinator.
    pub fn new(
        sources: Arc<S>,
        algorithm: &Algorithm,
        goal: Goal,
        start: Option<&dyn Start<S>>,
    ) -> Self {
        let input = Input::new(sources);
        let method = begin(&input, algorithm, start);
        Self::of(input, algorithm, goal, method)
    }

    fn of(input: Input<S>, algorithm: &Algorithm, goal: Goal, method: Box<dyn Method<S>>) -> Self {
        Self {
            judge: Judge::new(algorithm, goal, method.hop_count(), method.layout()),
            input,
            algorithm: algorithm.clone(),
            goal,
            method,
            is_superseded: false,
            looked: 0,
            gap_per_hint: 0.0,
        }
    }

    /// Goes on with sources that have changed, and counts rounds from 0.
    pub fn change(
        mut self,
        sources: Arc<S>,
        algorithm: &Algorithm,
        goal: Goal,
        start: &dyn Start<S>,
    ) -> Self {
        let may_follow = !self.is_superseded && *algorithm == self.algorithm;
        if may_follow && self.method.follow(&self.input.sources, &sources, start) {
            return Self::of(Input::new(sources), algorithm, goal, self.method);
        }
        drop(self);
        Self::new(sources, algorithm, goal, Some(start))
    }

    pub fn sources(&self) -> &Arc<S> {
        &self.input.sources
    }

    pub fn layout(&self) -> &Arc<Layout> {
        self.method.layout()
    }

    /// The number of link crossings, to which the cost of an exchange is proportional.
    pub fn hop_count(&self) -> usize {
        self.method.hop_count()
    }

    pub fn rounds(&self) -> u64 {
        self.method.rounds()
    }

    /// A round of some methods takes several exchanges with the sources.
    pub fn exchanges(&self) -> u64 {
        self.method.exchanges()
    }

    pub fn analysis(&self) -> Analysis {
        self.method.analysis()
    }

    /// Set if the method works by asking the sources.
    pub fn dialogue(&mut self) -> Option<&mut dyn Dialogue> {
        self.method.dialogue()
    }

    /// Whether a call to [`Self::advance`] now takes far longer than its rounds do.
    pub fn is_finishing(&self) -> bool {
        self.judge.is_finishing()
    }

    /// Takes rounds without looking at their result.
    pub fn run_to(&mut self, round: u64) {
        self.method.run_to(round);
    }

    /// Takes rounds until the next look is due, and judges the result.
    pub fn advance(&mut self) -> Look {
        self.run_until_due(|method, round| method.run_to(round));
        self.look(true)
    }

    fn run_until_due(&mut self, mut run_to: impl FnMut(&mut dyn Method<S>, u64)) {
        loop {
            let round = self.judge.next_look(self.rounds());
            run_to(&mut *self.method, round);
            if !self.is_far() {
                break;
            }
        }
    }

    /// Judges where the method stands. Unless it `may_end`, only the round limit ends the solve.
    pub(super) fn look(&mut self, may_end: bool) -> Look {
        let result = match self.assess() {
            Ok(result) => result,
            Err(start) => return Look { result: *start, phase: Phase::Diverged, furthest: None },
        };
        self.looked = self.rounds();
        self.gap_per_hint = self.method.hint().map_or(0.0, |hint| result.progress.gap / hint);
        let (layout, has_stalled) = (self.method.layout(), self.method.has_stalled());
        let look = match may_end || self.is_out_of_rounds() {
            true => self.judge.review(&self.input, layout, result, has_stalled),
            false => self.judge.observe(layout, result),
        };
        if look.phase != Phase::Converging {
            self.is_superseded = self.judge.has_replaced_result();
            self.input.shrink();
        }
        look
    }

    /// Whether a look can be skipped, since nobody waits for it and it would not meet the tolerance.
    fn is_far(&self) -> bool {
        let expected_gap = self.method.hint().map_or(0.0, |hint| hint * self.gap_per_hint);
        self.judge.may_skip_looks()
            && expected_gap > HOPE * self.algorithm.choice().tolerance
            && self.rounds() < self.goal.max_rounds.min(2 * self.looked)
    }

    /// Where the method stands. If it has diverged, this fails with the point that it started from.
    pub fn assess(&mut self) -> Result<Assessment, Box<Assessment>> {
        let Some(result) = self.method.assess() else {
            self.is_superseded = true;
            let problem = self.input.problem();
            let start = self.method.start().cloned().unwrap_or_else(|| problem.cold_start());
            return Err(Assessment::of(problem, start, self.rounds()).into());
        };
        let has_equalities = self.layout().links.iter().any(|link| link.equality);
        Ok(if has_equalities { result.with_residual(self.input.problem()) } else { result })
    }
}

/// For the budgets of groups, which change the sources' weights while the engine runs.
impl<S: Sources> ConvexSolver<S> {
    pub(super) fn engine(&mut self) -> Option<&mut Engine> {
        self.method.engine()
    }

    /// Takes the engine's rounds until the next look is due, and calls `prepare` before each.
    pub(super) fn run_to_look(&mut self, mut prepare: impl FnMut(&mut Engine) + Send) {
        self.run_until_due(|method, round| match method.engine() {
            Some(engine) => engine.run_with(round, &mut prepare),
            None => method.run_to(round),
        });
    }

    /// Takes the same sources with the weights that the engine now has.
    pub(super) fn reweighed(&mut self, sources: Arc<S>) {
        self.input = Input::new(sources);
    }

    /// Has the interior-point method begin at the first look.
    pub(super) fn hurry(&mut self) {
        self.judge.hurry();
    }

    pub(super) fn is_small(&self) -> bool {
        self.judge.is_small()
    }

    pub(super) fn is_superseded(&self) -> bool {
        self.is_superseded
    }

    pub(super) fn is_out_of_rounds(&self) -> bool {
        self.rounds() >= self.goal.max_rounds
    }
}
