//! The usual case: `scaled`, with every utility declared. One engine outlives all changes, and reads
//! only the sources that have changed.

use std::sync::Arc;

use super::{
    Allocation, Phase,
    rest::{MAX_ROUNDS, Rest, rounds_in_a_slice},
};
use crate::{
    algorithm::{Engine, Layout, Progress},
    control::{Roster, roster::Start},
};

/// On a larger network, the point that a change starts from is not worth a look of its own, and
/// the first rounds are worth publishing.
const SMALL: usize = 10_000;

#[derive(Default)]
pub(super) struct Steady {
    engine: Engine,
    roster: Arc<Roster>,
    trace: Vec<Progress>,
    rest: Rest,
}

impl Steady {
    pub fn take_up(&mut self, roster: Arc<Roster>, start: &dyn Start) {
        let prices = |layout: &Layout| {
            Some(
                start
                    .prices(&roster, layout)
                    .into_iter()
                    .map(|price| price.unwrap_or(f64::NAN))
                    .collect(),
            )
        };
        let changed = |shard| roster.sources.changes(&self.roster.sources, shard);
        self.engine.change(roster.supplies(), &*roster, changed, prices, |slot| {
            start.rates(&roster, slot)
        });
        let first = (self.engine.hop_count() < SMALL).then(|| self.engine.assess().progress);
        (self.roster, self.trace, self.rest) = (roster, Vec::from_iter(first), Rest::default());
    }

    /// `None` if the numbers have overflowed.
    pub fn slice(&mut self, last: &Allocation) -> Option<Allocation> {
        let least = if self.engine.hop_count() < SMALL { u64::MAX } else { 0 };
        let (layout, tolerance) =
            (self.engine.layout().clone(), self.roster.algorithm.choice().tolerance);
        // Whoever made the change waits for the first slice, so slices start short.
        let length = rounds_in_a_slice(self.engine.hop_count(), &layout)
            .min(self.engine.rounds().max(least));
        let (end, mut before) = (self.engine.rounds() + length, None);
        loop {
            self.engine.run_to(Progress::next_look(self.engine.rounds()).min(MAX_ROUNDS));
            let result = Some(self.engine.assess()).filter(|result| result.is_finite())?;
            self.trace.push(result.progress);
            let phase = self.rest.judge(
                tolerance,
                &layout,
                before.as_ref().unwrap_or(&last.result),
                &result,
            );
            if phase != Phase::Converging || self.engine.rounds() >= end {
                let (roster, trace) = (self.roster.clone(), self.trace.clone());
                return Some(Allocation {
                    roster,
                    layout,
                    result,
                    phase,
                    trace,
                    ..Allocation::default()
                });
            }
            before = Some(result);
        }
    }
}
