//! Runs a method on a problem that keeps changing, a slice at a time, and knows when to rest.

use std::sync::Arc;

use super::{Checkpoint, Roster, Routed, holder::Target};
use crate::{
    algorithm::{Assessment, Point, Problem, Progress, Solver},
    model::Id,
};

/// The link crossings after which a slice ends and its result is published: some milliseconds.
const SLICE: u64 = 2_000_000;
/// A rate or a price is still if it moves by less than this share over a stretch of rounds.
const STILL: f64 = 1e-5;
/// A method that has not met its tolerance by now will not, and should stop using the processor.
const MAX_ROUNDS: u64 = 1_000_000;
/// A capacity that changes by this factor makes its link's price worthless as a start.
const UPHEAVAL: f64 = 2.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Phase {
    Converging,
    #[default]
    Optimal,
    RoundLimit,
    Diverged,
}

/// Target rates that fit, and their prices, for one roster.
#[derive(Default)]
pub(crate) struct Allocation {
    pub(super) roster: Arc<Roster>,
    pub(super) problem: Arc<Problem>,
    pub(super) result: Assessment,
    pub phase: Phase,
    /// The way here since the last change. Its length grows as the logarithm of the rounds.
    pub trace: Vec<Progress>,
}

pub(crate) struct Allocator {
    checkpoint: Option<Checkpoint>,
    latest: Arc<Allocation>,
    run: Option<Run>,
}

/// The work on one roster.
struct Run {
    roster: Arc<Roster>,
    problem: Arc<Problem>,
    solver: Solver,
    result: Assessment,
    trace: Vec<Progress>,
    /// The round in which the gap first met the tolerance.
    met: Option<u64>,
}

impl From<Checkpoint> for Allocator {
    fn from(checkpoint: Checkpoint) -> Self {
        Self { checkpoint: Some(checkpoint), latest: Arc::default(), run: None }
    }
}

impl Allocator {
    /// Works for one slice, on `change` if there is one and otherwise on the problem it has.
    pub fn step(&mut self, change: Option<Roster>) -> Arc<Allocation> {
        if let Some(roster) = change {
            let problem = roster.problem();
            let start = match self.checkpoint.take() {
                Some(checkpoint) => start_from(&checkpoint, &roster, &problem),
                None => self.latest.start_for(&roster, &problem),
            };
            self.run = Some(Run::new(roster.into(), problem.into(), start));
        }
        if let Some(run) = &mut self.run {
            let phase = run.slice();
            self.latest = Arc::new(Allocation {
                roster: run.roster.clone(),
                problem: run.problem.clone(),
                result: run.result.clone(),
                phase,
                trace: run.trace.clone(),
            });
            self.run.take_if(|_| phase != Phase::Converging);
        }
        self.latest.clone()
    }
}

impl Run {
    fn new(roster: Arc<Roster>, problem: Arc<Problem>, start: Point) -> Self {
        let result = Assessment::of(&problem, start.clone(), 0);
        let solver = Solver::new(problem.clone(), &roster.algorithm, start);
        Self { roster, problem, solver, trace: vec![result.progress], result, met: None }
    }

    fn slice(&mut self) -> Phase {
        let cost_of_a_round = (self.problem.hop_count() + self.problem.links.len() + 100) as u64;
        let end = self.solver.rounds() + SLICE / cost_of_a_round;
        loop {
            let phase = self.stretch();
            if phase != Phase::Converging || self.solver.rounds() >= end {
                return phase;
            }
        }
    }

    /// The gap is a sum, which one newcomer among many does not move. So once it is met the method
    /// goes on until nothing moves, or for some times longer where an average only creeps.
    fn stretch(&mut self) -> Phase {
        self.solver.run_stretch(MAX_ROUNDS);
        let Some(result) = self.solver.assess() else { return Phase::Diverged };
        let still = is_still(&self.problem, &self.result, &result);
        let Progress { rounds, gap, .. } = result.progress;
        self.trace.push(result.progress);
        self.result = result;

        if gap <= self.roster.algorithm.choice().tolerance {
            let met = *self.met.get_or_insert(rounds);
            if still || rounds >= (2 * met + 200).min(MAX_ROUNDS) {
                return Phase::Optimal;
            }
        }
        if rounds >= MAX_ROUNDS { Phase::RoundLimit } else { Phase::Converging }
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

fn start_from(checkpoint: &Checkpoint, roster: &Roster, problem: &Problem) -> Point {
    let price = |slot| checkpoint.prices.get(&roster.link(slot)?.0).copied();
    let prices: Vec<_> = (0..roster.links.len()).map(price).collect();
    problem.warm_start(&prices, |slot| {
        checkpoint.rates.get(&roster.source(slot)?.source.id).map(Vec::as_slice)
    })
}

impl Allocation {
    /// `None` if this allocation was made before the source had these terms.
    pub(super) fn target(&self, slot: usize, terms: &Arc<Routed>) -> Option<Target<'_>> {
        Arc::ptr_eq(self.roster.source(slot)?, terms).then(|| Target {
            share: self.result.share(&self.problem, slot),
            link_prices: &self.result.estimate.prices,
            at_rest: self.phase != Phase::Converging,
        })
    }

    /// Whether the link in this slot is the one that was there when the allocation was made.
    pub(super) fn knows_link(&self, slot: usize, id: &Id) -> bool {
        self.roster.link(slot).is_some_and(|(known, _)| known == id)
    }

    fn rates_of(&self, slot: usize) -> &[f64] {
        &self.result.estimate.rates[self.problem.paths_of(slot)]
    }

    fn start_for(&self, roster: &Roster, problem: &Problem) -> Point {
        if self.phase == Phase::Diverged {
            return problem.cold_start();
        }
        let price = |slot| {
            self.knows_link(slot, &roster.link(slot)?.0).then_some(())?;
            let growth = problem.room[slot] / self.problem.room[slot];
            (1.0 / UPHEAVAL..=UPHEAVAL).contains(&growth).then(|| self.result.estimate.prices[slot])
        };
        let prices: Vec<_> = (0..roster.links.len()).map(price).collect();
        problem.warm_start(&prices, |slot| {
            let (old, new) = (self.roster.source(slot)?, roster.source(slot)?);
            let same = Arc::ptr_eq(old, new)
                || (old.source.id == new.source.id && old.routes == new.routes);
            same.then(|| self.rates_of(slot))
        })
    }

    pub fn checkpoint(&self) -> Checkpoint {
        let links = self.roster.links.iter().zip(&self.result.estimate.prices);
        let sources = self.roster.sources.iter().enumerate();
        Checkpoint {
            prices: links
                .filter_map(|(link, &price)| Some((link.as_ref()?.0.clone(), price)))
                .collect(),
            rates: sources
                .filter_map(|(slot, terms)| {
                    Some((terms.as_ref()?.source.id.clone(), self.rates_of(slot).to_vec()))
                })
                .collect(),
        }
    }
}
