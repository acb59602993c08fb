//! A copy of the live problem, to be changed and solved with no effect on anyone.

use std::{collections::HashSet, sync::Arc};

use super::edited::edited;
use crate::{
    algorithm::{
        Algorithm, Assessment, Goal, Phase, Problem, Progress, Solver, Start, Stop, summarise,
    },
    control::{allocator::Allocation, roster::Roster, rows::Edit},
    model::Id,
};

/// The link crossings after which a trial gives up, unless it has had too few rounds to mean anything.
const BUDGET: u64 = 1_000_000_000;
const ROUNDS: (u64, u64) = (100, 5000);
/// A rate or a price that moves by less than this share has not moved.
const NOTICEABLE: f64 = 5e-3;
/// A trial goes beyond the network's tolerance by this factor, so that its errors are not taken for moves.
const MARGIN: f64 = 1e-2;
/// The share of its capacity by which a link is widened, to show what that would bring.
const MORE_CAPACITY: f64 = 0.1;

/// It is cheap to take and slow to solve, so it is solved away from the network's task.
pub(crate) struct Trial {
    pub(super) start: Arc<Allocation>,
    pub(super) roster: Roster,
}

pub(super) struct Solved {
    problem: Arc<Problem>,
    result: Assessment,
    is_optimal: bool,
}

/// What a change would do.
pub(crate) struct Forecast {
    /// How far the solves without the change and with it got.
    pub progress: [Progress; 2],
    pub converged: bool,
    /// The sources whose rates rise, and those whose rates fall. The largest moves come first.
    pub gainers: Vec<Shift<f64>>,
    pub losers: Vec<Shift<f64>>,
    pub links: Vec<Shift<LinkOutcome>>,
    pub groups: Vec<Shift<f64>>,
}

/// The sources and the groups whose rates would rise, the largest moves first.
#[derive(Default)]
pub(crate) struct Gains {
    pub sources: Vec<Shift<f64>>,
    pub groups: Vec<Shift<f64>>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct LinkOutcome {
    pub price: f64,
    pub load: f64,
}

/// A value before a change and after it. It is `None` where the source, group or link does not exist.
pub(crate) struct Shift<T> {
    pub id: Id,
    pub before: Option<T>,
    pub after: Option<T>,
}

impl Solved {
    pub fn rate(&self, slot: usize) -> f64 {
        self.result.rates[self.problem.paths_of(slot)].iter().sum()
    }
}

impl Trial {
    /// `adjust` may change the problem that the roster gives.
    pub(super) fn solve(&self, roster: &Roster, adjust: impl FnOnce(&mut Problem)) -> Solved {
        let mut problem = roster.problem(&self.start.bids, false);
        adjust(&mut problem);
        let (start, problem) = (self.start.point(roster, &problem), Arc::new(problem));
        let limit = (BUDGET / (problem.hop_count() as u64 + 1)).clamp(ROUNDS.0, ROUNDS.1);
        let tolerance = roster.algorithm.choice().tolerance;
        let algorithm = Algorithm::default_within(MARGIN * tolerance);
        let goal = Goal { stop: Stop::Promptly, max_rounds: limit };
        let mut solver = Solver::new(problem.clone(), &algorithm, goal, Some(&start));
        loop {
            let look = solver.advance();
            if look.phase != Phase::Converging {
                let is_near = look.furthest.is_none_or(|source| source.error <= tolerance.sqrt());
                let Progress { gap, budget_residual, .. } = look.result.progress;
                let is_balanced = budget_residual.is_none_or(|left| left <= tolerance.sqrt());
                let is_optimal = is_near && is_balanced && gap <= tolerance;
                return Solved { problem, result: look.result, is_optimal };
            }
        }
    }

    /// Solves the problem with more capacity on the links in these slots.
    pub(super) fn widened(&self, links: &[usize]) -> Solved {
        let mut roster = self.roster.clone();
        for &slot in links {
            if let Some(link) = &mut roster.links[slot] {
                link.supply.capacity += MORE_CAPACITY * link.capacity;
            }
        }
        self.solve(&roster, |_| {})
    }

    /// Both results must be for this trial's sources.
    pub(super) fn gains(&self, before: &Solved, after: &Solved) -> Gains {
        let sources = self.roster.sources.iter().map(|(slot, terms)| Shift {
            id: terms.source.id.clone(),
            before: Some(before.rate(slot)),
            after: Some(after.rate(slot)),
        });
        let moves = [largest_moves(sources, |rate| [rate]), group_shifts(before, after, &[])];
        let [sources, groups] =
            moves.map(|moves| moves.into_iter().filter(|it| it.after > it.before).collect());
        Gains { sources, groups }
    }

    /// Solves the problem with and without `rows`, so that both sides are the work of one method.
    pub fn forecast(&self, rows: &[Edit]) -> Forecast {
        let (old, new) = (&self.roster, &edited(&self.roster, rows));
        let (before, after) = (self.solve(old, |_| {}), self.solve(new, |_| {}));

        let rate =
            |roster: &Roster, solved: &Solved, slot| roster.source(slot).map(|_| solved.rate(slot));
        let sources = (0..new.sources.len()).filter_map(|slot| {
            let id = old.source(slot).or(new.source(slot))?.source.id.clone();
            Some(Shift { id, before: rate(old, &before, slot), after: rate(new, &after, slot) })
        });
        let (gainers, losers) = largest_moves(sources, |rate| [rate])
            .into_iter()
            .partition(|shift| shift.after > shift.before);

        let state = |roster: &Roster, Solved { result, .. }: &Solved, slot| {
            roster.link(slot).map(|_| LinkOutcome {
                price: result.estimate.prices[slot],
                load: result.loads[slot],
            })
        };
        let links = (0..new.links.len()).filter_map(|slot| {
            let id = old.link(slot).or(new.link(slot)).filter(|link| !link.is_cap)?.id.clone();
            Some(Shift { id, before: state(old, &before, slot), after: state(new, &after, slot) })
        });
        let progress = [before.result.progress, after.result.progress];
        Forecast {
            progress,
            converged: before.is_optimal && after.is_optimal,
            gainers,
            losers,
            groups: group_shifts(&before, &after, rows),
            links: largest_moves(links, |link| [link.price, link.load]),
        }
    }
}

/// The rate of each group before a change and after it.
fn group_shifts(before: &Solved, after: &Solved, rows: &[Edit]) -> Vec<Shift<f64>> {
    let [old, new] = [before, after].map(|Solved { problem, result, .. }| {
        summarise(&**problem, &problem.tree, problem, result, None)
    });
    let removed = rows.iter().filter_map(|row| match row {
        Edit::Group(id, None) => Some(id),
        _ => None,
    });
    let (removed, tree): (HashSet<_>, _) = (removed.collect(), &after.problem.tree);
    let shifts = tree.groups().map(|group| {
        let (id, summary) = (&tree[group].id, new[group as usize]);
        Shift {
            id: id.clone(),
            before: before.problem.tree.find(id).map(|group| old[group as usize].rate),
            after: (summary.sources > 0 || !removed.contains(id)).then_some(summary.rate),
        }
    });
    largest_moves(shifts, |rate| [rate])
}

/// The shifts in which any of the `values` moves noticeably, in order of how far the first one moves.
fn largest_moves<T: Copy + Default, const N: usize>(
    shifts: impl Iterator<Item = Shift<T>>,
    values: fn(T) -> [f64; N],
) -> Vec<Shift<T>> {
    let pairs = |shift: &Shift<T>| {
        values(shift.before.unwrap_or_default())
            .into_iter()
            .zip(values(shift.after.unwrap_or_default()))
    };
    let moves = |shift: &Shift<T>| {
        shift.before.is_none()
            || shift.after.is_none()
            || pairs(shift).any(|(a, b)| (a - b).abs() > NOTICEABLE * a.max(b))
    };
    let size = |shift: &Shift<T>| pairs(shift).next().map_or(0.0, |(a, b)| (a - b).abs());
    let mut moved: Vec<_> = shifts.filter(moves).collect();
    moved.sort_by(|a, b| size(b).total_cmp(&size(a)));
    moved
}
