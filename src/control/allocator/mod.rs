//! Runs a method on a problem that keeps changing, a slice at a time, and knows when to rest.
//!
//! Without private sources, `scaled` runs `steady`. Otherwise each change starts a new `run`, in which
//! private sources take part in one of two ways. Under `scaled` they adjust `bids`. Under the papers'
//! methods they take the method's own steps in `rounds`, after a few bids have shown their scale.

mod allocation;
mod bids;
mod rest;
mod rounds;
mod run;
mod steady;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

pub(crate) use allocation::{Allocation, LinkSample, Phase};
use bids::Bidding;
use rounds::Rounds;
use run::Run;
use steady::Steady;

use super::{Bid, Checkpoint, Roster, roster::Start};
use crate::{
    algorithm::Algorithm,
    model::{Id, Utility},
    step::{Question, Reply},
};

/// A residual is of the first order in an error and a gap of the second, so more is allowed of it.
const RESIDUAL_PER_GAP: f64 = 10.0;

/// What has happened since the allocator's last step.
#[derive(Default)]
pub(crate) struct Errand {
    pub roster: Option<Roster>,
    /// By source.
    pub replies: BTreeMap<Id, Reply>,
}

pub(crate) struct Allocator {
    checkpoint: Option<Checkpoint>,
    latest: Arc<Allocation>,
    /// By private source.
    bids: Arc<BTreeMap<Id, Bid>>,
    /// Private sources whose scale is not yet known.
    strangers: BTreeSet<Id>,
    /// At most one of these two is set.
    steady: Option<Steady>,
    work: Option<(Run, Mode)>,
}

enum Mode {
    Declared,
    Bidding(Bidding),
    Rounds(Rounds),
}

/// How a slice ended.
struct Verdict {
    phase: Phase,
    /// By slot.
    questions: BTreeMap<usize, Question>,
    /// Nothing is to be gained until the slowest have answered too.
    patient: bool,
}

impl From<Phase> for Verdict {
    fn from(phase: Phase) -> Self {
        Self { phase, questions: BTreeMap::new(), patient: false }
    }
}

impl From<Checkpoint> for Allocator {
    fn from(mut checkpoint: Checkpoint) -> Self {
        let bids = Arc::new(std::mem::take(&mut checkpoint.bids));
        Self {
            checkpoint: Some(checkpoint),
            latest: Arc::default(),
            bids,
            strangers: BTreeSet::new(),
            steady: None,
            work: None,
        }
    }
}

impl Allocator {
    /// Works for one slice, or for one exchange with the private sources.
    pub fn step(&mut self, Errand { roster, mut replies }: Errand) -> Arc<Allocation> {
        let mut roster = roster.map(Arc::new);
        if let Some((run, Mode::Bidding(bidding))) = &mut self.work {
            let moved =
                bidding.hear(run, &std::mem::take(&mut replies), Arc::make_mut(&mut self.bids));
            if bidding.has_introduced(run, &self.bids) {
                self.strangers.clear();
                roster.get_or_insert_with(|| run.roster.clone());
            } else if moved && roster.is_none() {
                let problem = run.roster.problem(&self.bids, false);
                let start = self.latest.point(&run.roster, &problem);
                run.restart(problem, start);
            }
        }
        let is_due = roster.is_some() || self.latest.phase == Phase::Converging;
        match roster.clone() {
            Some(roster) if roster.private_count == 0 && roster.algorithm.takes_bids() => {
                self.begin_steady(roster)
            }
            Some(roster) => self.begin(roster),
            None => {}
        }
        match self.steady.as_mut().filter(|_| is_due).map(|steady| steady.slice(&self.latest)) {
            Some(Some(allocation)) => self.latest = allocation.into(),
            // A run knows how to report divergence, and what to fall back on.
            Some(None) => self.begin(roster.unwrap_or_else(|| self.latest.roster.clone())),
            None => {}
        }
        let Some((run, mode)) = &mut self.work else { return self.latest.clone() };
        let Verdict { phase, questions, patient } = match mode {
            Mode::Declared => run.slice().into(),
            Mode::Bidding(bidding) => bidding.proceed(run, &self.bids),
            Mode::Rounds(rounds) => rounds.proceed(run, &replies),
        };
        self.latest = Arc::new(Allocation {
            roster: run.roster.clone(),
            layout: run.problem.layout.clone(),
            result: run.result.clone(),
            bids: self.bids.clone(),
            questions,
            patient,
            phase,
            trace: run.trace.clone(),
            analysis: run.analysis.clone(),
        });
        self.work.take_if(|_| phase != Phase::Converging);
        self.latest.clone()
    }

    fn begin_steady(&mut self, roster: Arc<Roster>) {
        (self.work, self.bids, self.strangers) = Default::default();
        let checkpoint = self.checkpoint.take();
        let start: &dyn Start =
            if let Some(checkpoint) = &checkpoint { checkpoint } else { &*self.latest };
        self.steady.get_or_insert_default().take_up(roster, start);
    }

    fn begin(&mut self, roster: Arc<Roster>) {
        self.steady = None;
        let private: BTreeMap<_, _> =
            roster.private_sources().map(|(slot, id)| (id.clone(), slot)).collect();
        let bids = Arc::make_mut(&mut self.bids);
        bids.retain(|id, _| private.contains_key(id));
        self.strangers.retain(|id| private.contains_key(id));
        self.strangers.extend(private.keys().filter(|id| !bids.contains_key(*id)).cloned());
        let in_rounds = !roster.algorithm.takes_bids() && self.strangers.is_empty();

        let mut problem = roster.problem(bids, in_rounds);
        let start = match self.checkpoint.take() {
            Some(checkpoint) => checkpoint.point(&roster, &problem),
            None => self.latest.point(&roster, &problem),
        };
        for (id, &slot) in &private {
            let bid =
                bids.entry(id.clone()).or_insert_with(|| bids::opening_bid(&problem, &start, slot));
            bid.weight = bid.weight.min(roster.max_bid(slot));
            problem.sources[slot].utility = Utility::log(bid.weight);
        }
        let mut algorithm = roster.algorithm.clone();
        let mode = if private.is_empty() {
            Mode::Declared
        } else if in_rounds {
            Mode::Rounds(Rounds::new(&problem, private))
        } else {
            algorithm = if algorithm.takes_bids() { algorithm } else { Algorithm::default() };
            Mode::Bidding(Bidding::new(private))
        };
        self.work = Some((Run::new(roster, algorithm, problem, start), mode));
    }
}
