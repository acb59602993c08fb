//! A roster with private sources, whose utilities are known only from their answers.
//!
//! The private sources take part in one of two ways. Under `scaled`, their answers adjust `bids`, which give the
//! solver `stand_ins` for their utilities. Under the papers' methods each change starts a new `run`, in which they
//! take the method's own steps in `rounds`, after a few bids have shown the scale of each utility.

mod bids;
mod rounds;
mod run;
mod stand_ins;
mod twins;
mod verdict;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use bids::Bidding;
use rounds::Rounds;
use run::Run;
use stand_ins::{BidSolver, StandIns};
use verdict::Verdict;

use super::{allocation::Allocation, slice::Strategy};
use crate::{
    algorithm::{Analysis, Phase, Progress, Start},
    control::roster::{Bid, Checkpoint, Roster},
    model::Id,
    step::Reply,
};

pub(super) struct Private {
    /// The bid of each private source.
    bids: Arc<BTreeMap<Id, Bid>>,
    /// The slot of each.
    slots: BTreeMap<Id, usize>,
    /// Private sources whose scale is not yet known.
    newcomers: BTreeSet<Id>,
    /// It is `None` only until the first roster.
    mode: Option<Mode>,
    next: Next,
    trace: Vec<Progress>,
}

enum Mode {
    Bidding(BidSolver, Bidding),
    Rounds(Box<Run>, Rounds, Arc<Analysis>),
}

/// What is to be done before the next slice, unless a new roster comes first.
#[derive(Clone, Copy, PartialEq)]
enum Next {
    GoOn,
    /// Bids have moved, so the problem must be solved with the new ones.
    SolveAgain,
    /// The bids have shown the newcomers' scale, so the network's own method can take over.
    HandOver,
    Rest,
}

impl Private {
    pub fn new(checkpoint: Option<&Checkpoint>) -> Self {
        Self {
            bids: checkpoint.map(|checkpoint| checkpoint.bids.clone()).unwrap_or_default().into(),
            slots: BTreeMap::new(),
            newcomers: BTreeSet::new(),
            mode: None,
            next: Next::Rest,
            trace: Vec::new(),
        }
    }

    /// Gives a bid to each private source that has none. That takes the whole problem, so it is done only for a newcomer.
    fn open_bids(&mut self, roster: &Roster, start: &dyn Start<Roster>) {
        let (bids, slots) = (Arc::make_mut(&mut self.bids), &self.slots);
        bids.retain(|id, _| slots.contains_key(id));
        self.newcomers.retain(|id| slots.contains_key(id));
        if bids.len() < slots.len() {
            self.newcomers.extend(slots.keys().filter(|id| !bids.contains_key(*id)).cloned());
            let problem = roster.problem(bids, false);
            let start = start.point(roster, &problem);
            for (id, &slot) in slots {
                bids.entry(id.clone()).or_insert_with(|| bids::opening_bid(&problem, &start, slot));
            }
        }
        for (bid, &slot) in bids.values_mut().zip(slots.values()) {
            bid.weight = bid.weight.min(roster.max_bid(slot));
        }
    }
}

impl Strategy for Private {
    fn suits(&self, roster: &Roster) -> bool {
        roster.private_count > 0
    }

    fn hear(&mut self, replies: BTreeMap<Id, Reply>) {
        match self.mode.as_mut().filter(|_| self.next != Next::Rest) {
            Some(Mode::Bidding(solver, bidding)) => {
                let have_moved = bidding.hear(solver, &replies, Arc::make_mut(&mut self.bids));
                if bidding.has_introduced(solver, &self.bids) {
                    self.newcomers.clear();
                    self.next = Next::HandOver;
                } else if have_moved {
                    self.next = Next::SolveAgain;
                }
            }
            Some(Mode::Rounds(run, rounds, _)) => rounds.hear(run, &replies),
            None => {}
        }
    }

    fn take_up(&mut self, roster: Arc<Roster>, start: &dyn Start<Roster>) {
        // Finding the private sources takes a look at every source, and most changes leave them where they were.
        let is_in_place = |(id, &slot): (&Id, &usize)| {
            roster.source(slot).is_some_and(|terms| terms.source.private && terms.source.id == *id)
        };
        if self.slots.len() != roster.private_count || !self.slots.iter().all(is_in_place) {
            self.slots = roster.private_sources().map(|(slot, id)| (id.clone(), slot)).collect();
        }
        self.open_bids(&roster, start);
        let former = self.mode.take();
        let mode = if !roster.algorithm.is_from_a_paper() || !self.newcomers.is_empty() {
            let former =
                if let Some(Mode::Bidding(solver, _)) = former { Some(solver) } else { None };
            let sources = StandIns::new(roster, &self.slots, &self.bids);
            Mode::Bidding(BidSolver::new(former, sources, start), Bidding::new(self.slots.clone()))
        } else {
            let problem = roster.problem(&self.bids, true);
            let (rounds, start) =
                (Rounds::new(&problem, self.slots.clone()), start.point(&roster, &problem));
            let run = Run::new(roster, problem, start);
            let analysis = run.solver.analysis().into();
            Mode::Rounds(run.into(), rounds, analysis)
        };
        (self.mode, self.next, self.trace) = (Some(mode), Next::GoOn, Vec::new());
    }

    fn step(&mut self, latest: &Allocation) -> Option<Allocation> {
        match (self.next, self.mode.take()?) {
            (Next::SolveAgain, Mode::Bidding(solver, bidding)) => {
                let sources = StandIns::new(solver.roster().clone(), &self.slots, &self.bids);
                self.mode =
                    Some(Mode::Bidding(BidSolver::new(Some(solver), sources, latest), bidding));
            }
            (Next::HandOver, Mode::Bidding(solver, _)) => {
                self.take_up(solver.roster().clone(), latest)
            }
            (_, mode) => self.mode = Some(mode),
        }
        let (verdict, mut allocation) = match self
            .mode
            .as_mut()
            .filter(|_| self.next != Next::Rest)?
        {
            Mode::Bidding(solver, bidding) => {
                (bidding.proceed(solver, &self.bids), solver.allocation())
            }
            Mode::Rounds(run, rounds, analysis) => {
                let verdict = rounds.proceed(run);
                let (roster, layout) = (run.roster.clone(), run.problem.layout.clone());
                let (result, analysis) = (run.result.clone(), analysis.clone());
                (verdict, Allocation { roster, layout, result, analysis, ..Allocation::default() })
            }
        };
        let Verdict { phase, exchanges: rounds, residual, questions, patient } = verdict;
        let progress = &mut allocation.result.progress;
        (progress.rounds, progress.residual) = (rounds, Some(residual.min(1.0)));
        if self.trace.last().is_none_or(|last| rounds > last.rounds + last.rounds / 32) {
            self.trace.push(*progress);
        }
        self.next = if phase == Phase::Converging { Next::GoOn } else { Next::Rest };
        let (bids, trace) = (self.bids.clone(), self.trace.clone());
        Some(Allocation { bids, questions, patient, phase, trace, ..allocation })
    }
}
