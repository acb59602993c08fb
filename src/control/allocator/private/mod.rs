//! A roster with private sources, whose utilities are known only from their answers.
//!
//! Each change starts a new `run`, in which the private sources take part in one of two ways. Under `scaled`,
//! their answers adjust `bids` that stand in for their utilities. Under the papers' methods they take the
//! method's own steps in `rounds`, after a few bids have shown the scale of each utility.

mod bids;
mod rounds;
mod run;
mod twins;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use bids::Bidding;
use rounds::Rounds;
use run::{Run, Verdict};

use super::{allocation::Allocation, slice::Strategy};
use crate::{
    algorithm::{Algorithm, Phase, Start},
    control::roster::{Bid, Checkpoint, Roster},
    model::{Id, Utility},
    step::Reply,
};

pub(super) struct Private {
    /// The bid of each private source.
    bids: Arc<BTreeMap<Id, Bid>>,
    /// Private sources whose scale is not yet known.
    newcomers: BTreeSet<Id>,
    /// The run in progress, or `None` when the allocator is at rest.
    work: Option<(Run, Mode)>,
    next: Next,
}

enum Mode {
    Bidding(Bidding),
    Rounds(Rounds),
}

/// What the replies call for before the next slice, unless a new roster comes first.
#[derive(Default)]
enum Next {
    #[default]
    GoOn,
    /// Bids have moved, so the problem must be solved with the new ones.
    SolveAgain,
    /// The bids have shown the newcomers' scale, so the network's own method can take over.
    HandOver,
}

impl Private {
    pub fn new(checkpoint: Option<&Checkpoint>) -> Self {
        let bids = checkpoint.map(|checkpoint| checkpoint.bids.clone()).unwrap_or_default();
        Self { bids: bids.into(), newcomers: BTreeSet::new(), work: None, next: Next::GoOn }
    }
}

impl Strategy for Private {
    fn suits(&self, roster: &Roster) -> bool {
        roster.private_count > 0
    }

    fn hear(&mut self, replies: BTreeMap<Id, Reply>) {
        match &mut self.work {
            Some((run, Mode::Bidding(bidding))) => {
                let have_moved = bidding.hear(run, &replies, Arc::make_mut(&mut self.bids));
                if bidding.has_introduced(run, &self.bids) {
                    self.newcomers.clear();
                    self.next = Next::HandOver;
                } else if have_moved {
                    self.next = Next::SolveAgain;
                }
            }
            Some((run, Mode::Rounds(rounds))) => rounds.hear(run, &replies),
            None => {}
        }
    }

    fn take_up(&mut self, roster: Arc<Roster>, start: &dyn Start<Roster>) {
        let private: BTreeMap<_, _> =
            roster.private_sources().map(|(slot, id)| (id.clone(), slot)).collect();
        let bids = Arc::make_mut(&mut self.bids);
        bids.retain(|id, _| private.contains_key(id));
        self.newcomers.retain(|id| private.contains_key(id));
        self.newcomers.extend(private.keys().filter(|id| !bids.contains_key(*id)).cloned());
        let in_rounds = !roster.algorithm.takes_bids() && self.newcomers.is_empty();

        let mut problem = roster.problem(bids, in_rounds);
        let start = start.point(&roster, &problem);
        for (id, &slot) in &private {
            let bid =
                bids.entry(id.clone()).or_insert_with(|| bids::opening_bid(&problem, &start, slot));
            bid.weight = bid.weight.min(roster.max_bid(slot));
            problem.sources[slot].utility = Utility::log(bid.weight);
        }
        let (algorithm, mode) = if in_rounds {
            (roster.algorithm.clone(), Mode::Rounds(Rounds::new(&problem, private)))
        } else {
            let own = Some(roster.algorithm.clone()).filter(Algorithm::takes_bids);
            (own.unwrap_or_default(), Mode::Bidding(Bidding::new(private)))
        };
        (self.work, self.next) =
            (Some((Run::new(roster, algorithm, problem, start), mode)), Next::GoOn);
    }

    fn step(&mut self, latest: &Allocation) -> Option<Allocation> {
        let (run, _) = self.work.as_mut()?;
        match std::mem::take(&mut self.next) {
            Next::GoOn => {}
            Next::SolveAgain => {
                let problem = run.roster.problem(&self.bids, false);
                let start = latest.point(&run.roster, &problem);
                run.restart(problem, start);
            }
            Next::HandOver => {
                let roster = run.roster.clone();
                self.take_up(roster, latest);
            }
        }
        let (run, mode) = self.work.as_mut()?;
        let Verdict { phase, questions, patient } = match mode {
            Mode::Bidding(bidding) => bidding.proceed(run, &self.bids),
            Mode::Rounds(rounds) => rounds.proceed(run),
        };
        let allocation = Allocation {
            roster: run.roster.clone(),
            layout: run.problem.layout.clone(),
            result: run.result.clone(),
            bids: self.bids.clone(),
            questions,
            patient,
            phase,
            furthest: run.furthest,
            trace: run.trace.clone(),
            analysis: run.analysis.clone(),
        };
        self.work.take_if(|_| phase != Phase::Converging);
        Some(allocation)
    }
}
