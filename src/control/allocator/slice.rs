//! What the allocator needs of a way to find targets, and how long it works before it publishes them.

use std::{collections::BTreeMap, sync::Arc};

use super::allocation::Allocation;
use crate::{
    algorithm::{Algorithm, Goal, Look, Phase, Progress, Solver, Sources, Start, Stop},
    control::roster::Roster,
    model::Id,
    step::Reply,
};

/// A slice ends, and its result is published, after rounds that cross this many links in all. That takes a
/// few milliseconds.
const SLICE: usize = 500_000;
/// A network is small below this many link crossings.
pub(super) const SMALL: usize = 10_000;
/// A method that has not met its tolerance after this many rounds is taken never to meet it, and stops using
/// the processor. The papers' methods need far more rounds than the default.
const MAX_ROUNDS: u64 = 100_000;
const MAX_ROUNDS_OF_A_PAPER: u64 = 1_000_000;

/// A way to turn rosters into allocations.
pub(super) trait Strategy: Send {
    /// Whether this strategy can solve the roster. If not, the allocator replaces it.
    fn suits(&self, roster: &Roster) -> bool;

    /// Takes the private sources' replies to the last allocation's questions.
    fn hear(&mut self, _replies: BTreeMap<Id, Reply>) {}

    /// Begins work on a new roster, from the prices and rates of `start`.
    fn take_up(&mut self, roster: Arc<Roster>, start: &dyn Start<Roster>);

    /// Works for one slice, given the last allocation published. Returns `None` if there is nothing left to
    /// do.
    fn step(&mut self, latest: &Allocation) -> Option<Allocation>;
}

pub(super) fn goal_for(algorithm: &Algorithm) -> Goal {
    let max_rounds = if algorithm.is_from_a_paper() { MAX_ROUNDS_OF_A_PAPER } else { MAX_ROUNDS };
    Goal { stop: Stop::AtRest, max_rounds }
}

/// Advances the solver by one slice, and returns its last result. `observe` is shown the progress each time a
/// result is judged on the way.
pub(super) fn run_slice<S: Sources>(
    solver: &mut Solver<S>,
    mut observe: impl FnMut(Progress),
) -> Look {
    // Whoever made the change is waiting for the first slice. So on a large network the slices start
    // short, and each is at most as long as all earlier ones together.
    let most = if solver.hop_count() < SMALL { u64::MAX } else { solver.exchanges() };
    let length = SLICE / (solver.hop_count() + solver.layout().links.len() + 100);
    let end = solver.exchanges() + most.min(length as u64);
    loop {
        let look = solver.advance();
        observe(look.result.progress);
        if look.phase != Phase::Converging || solver.exchanges() >= end || solver.is_finishing() {
            return look;
        }
    }
}
