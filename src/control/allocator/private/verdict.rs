//! How a step of the allocator ends while there are private sources.

use std::collections::BTreeMap;

use crate::{algorithm::Phase, control::roster::Roster, step::Question};

/// A residual is in proportion to the error in the rates, and a gap to its square. So the residual may be
/// this many times the tolerance.
const RESIDUAL_PER_GAP: f64 = 10.0;

pub(super) struct Verdict {
    pub phase: Phase,
    /// These two are shown in place of the solver's rounds and its gap.
    pub exchanges: u64,
    pub residual: f64,
    /// The next question for each private source, by its slot.
    pub questions: BTreeMap<usize, Question>,
    /// Whether to wait even for late sources, because no progress is possible until they have answered.
    pub patient: bool,
}

impl Verdict {
    /// One that asks nothing.
    pub fn new(phase: Phase, exchanges: u64, residual: f64) -> Self {
        Self { phase, exchanges, residual, questions: BTreeMap::new(), patient: false }
    }
}

/// The residual at which the private sources count as settled.
pub(super) fn tolerance(roster: &Roster) -> f64 {
    RESIDUAL_PER_GAP * roster.algorithm.choice().tolerance
}
