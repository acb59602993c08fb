//! Runs one paper's update in exchanges with the sources.

use std::sync::Arc;

use super::{
    Analysis, Assessment, Layout, Point, Problem, Update,
    divergence::Watchdog,
    method::{Dialogue, Method},
    response,
};
use crate::step::Question;

pub(super) struct Exchanges {
    problem: Arc<Problem>,
    update: Box<dyn Update>,
    start: Point,
    /// By path: the sources' latest answers.
    answers: Vec<f64>,
    rounds: u64,
    count: u64,
    watchdog: Watchdog,
}

impl Exchanges {
    /// `update` must have begun at `start`.
    pub fn new(problem: Arc<Problem>, update: Box<dyn Update>, start: Point) -> Self {
        let answers = start.rates.clone();
        Self { problem, update, start, answers, rounds: 0, count: 0, watchdog: Watchdog::new() }
    }
}

impl<S> Method<S> for Exchanges {
    fn layout(&self) -> &Arc<Layout> {
        &self.problem.layout
    }

    fn hop_count(&self) -> usize {
        self.problem.hop_count()
    }

    fn rounds(&self) -> u64 {
        self.rounds
    }

    fn run_to(&mut self, round: u64) {
        while self.rounds < round {
            self.exchange();
        }
    }

    fn assess(&mut self) -> Option<Assessment> {
        let estimate = self.update.estimate();
        estimate
            .rates
            .iter()
            .chain(&estimate.prices)
            .all(|value| value.is_finite())
            .then_some(())?;
        let result = Assessment::of(&self.problem, estimate.clone(), self.rounds);
        self.watchdog.accepts(result.progress).then_some(result)
    }

    fn has_stalled(&self) -> bool {
        self.watchdog.has_stalled
    }

    fn analysis(&self) -> Analysis {
        self.update.analysis(&self.problem)
    }

    fn dialogue(&mut self) -> Option<&mut dyn Dialogue> {
        Some(self)
    }

    fn exchanges(&self) -> u64 {
        self.count
    }

    fn start(&self) -> Option<&Point> {
        Some(&self.start)
    }
}

impl Dialogue for Exchanges {
    fn question(&self, source: usize) -> Question {
        response::question(&self.problem, &self.update.query(), source)
    }

    fn hear(&mut self, source: usize, rates: &[f64]) {
        let answers = &mut self.answers[self.problem.paths_of(source)];
        answers.iter_mut().zip(rates).for_each(|(answer, rate)| *answer = *rate);
    }

    fn exchange(&mut self) {
        let Self { problem, update, answers, watchdog, .. } = self;
        if watchdog.samples(self.rounds) && !update.is_mid_round() {
            watchdog.sample(update.query(), answers);
        }
        response::answer(problem, &update.query(), answers, |demand| !demand.private);
        update.advance(problem, answers);
        self.count += 1;
        self.rounds += u64::from(!update.is_mid_round());
    }

    fn estimate(&self) -> &Point {
        self.update.estimate()
    }
}
