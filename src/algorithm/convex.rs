//! The one way to run a method: on sources that may change, from look to look, until it may stop.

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

pub(crate) struct Solver<S = Problem> {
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

impl<S: Sources> Solver<S> {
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
        self.method.run_to(self.judge.next_look(self.rounds()));
        while self.is_far() {
            self.method.run_to(self.judge.next_look(self.rounds()));
        }
        let result = match self.assess() {
            Ok(result) => result,
            Err(start) => return Look { result: *start, phase: Phase::Diverged, furthest: None },
        };
        self.looked = self.rounds();
        self.gap_per_hint = self.method.hint().map_or(0.0, |hint| result.progress.gap / hint);
        let look =
            self.judge.review(&self.input, self.method.layout(), result, self.method.has_stalled());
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
