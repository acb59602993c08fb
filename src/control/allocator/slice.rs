//! What the allocator needs of a way to find targets, and how long it works before it publishes them.

use std::{collections::BTreeMap, sync::Arc};

use super::allocation::Allocation;
use crate::{
    algorithm::{Algorithm, Goal, Look, Phase, Progress, Solver, Sources, Start, Stop},
    control::roster::Roster,
    model::Id,
    step::Reply,
};

/// The link crossings after which a slice ends and its result is published: a few milliseconds.
const SLICE: usize = 500_000;
/// A method that has not met its tolerance by then will not, and should stop using the processor. The
/// papers' methods need far more rounds than the default.
const MAX_ROUNDS: u64 = 100_000;
const MAX_ROUNDS_OF_A_PAPER: u64 = 1_000_000;

/// A way to turn rosters into allocations.
pub(super) trait Strategy: Send {
    fn suits(&self, roster: &Roster) -> bool;

    /// Takes the private sources' replies to the last allocation's questions.
    fn hear(&mut self, _replies: BTreeMap<Id, Reply>) {}

    fn take_up(&mut self, roster: Arc<Roster>, start: &dyn Start<Roster>);

    /// Works for one slice after `latest`. `None` if it is at rest.
    fn step(&mut self, latest: &Allocation) -> Option<Allocation>;
}

pub(super) fn goal_for(algorithm: &Algorithm) -> Goal {
    let max_rounds = if algorithm.takes_bids() { MAX_ROUNDS } else { MAX_ROUNDS_OF_A_PAPER };
    Goal { stop: Stop::AtRest, max_rounds }
}

/// Advances the solver for a slice of at most so many exchanges, and shows `observe` each look on the way.
pub(super) fn run_slice<S: Sources>(
    solver: &mut Solver<S>,
    most: u64,
    mut observe: impl FnMut(Progress),
) -> Look {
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
