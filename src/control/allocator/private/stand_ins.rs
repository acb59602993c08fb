//! A roster in which each private source has its bid for a utility, and the work on it.
//!
//! One solver outlives all changes of sources and of bids, so a join costs no more than it does with no private source.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    algorithm::{
        Demand, Layout, LinkIndex, Look, Phase, SHARD, Share, Solver, Sources, Start, Supply, Tree,
    },
    control::{
        allocator::{
            allocation::Allocation,
            slice::{goal_for, run_slice},
        },
        roster::{Bid, Roster},
    },
    model::Id,
};

pub(super) struct StandIns {
    pub roster: Arc<Roster>,
    /// By slot.
    bids: BTreeMap<usize, Bid>,
}

pub(super) struct BidSolver {
    solver: Solver<StandIns>,
    /// The last result for the present bids.
    look: Option<Look>,
}

/// A start for a roster serves for its stand-ins too.
struct Carried<'a>(&'a dyn Start<Roster>);

impl StandIns {
    /// `private` has the slot of each private source.
    pub fn new(
        roster: Arc<Roster>,
        private: &BTreeMap<Id, usize>,
        bids: &BTreeMap<Id, Bid>,
    ) -> Self {
        Self { roster, bids: private.iter().map(|(id, &slot)| (slot, bids[id])).collect() }
    }
}

impl Sources for StandIns {
    fn supplies(&self) -> Vec<Supply> {
        self.roster.supplies()
    }

    fn slot_count(&self) -> usize {
        self.roster.slot_count()
    }

    fn get(&self, slot: usize) -> (Demand, impl ExactSizeIterator<Item = &[LinkIndex]>) {
        let (demand, routes) = self.roster.get(slot);
        match self.bids.get(&slot) {
            Some(bid) => (bid.stand_in(demand, self.roster.max_bid(slot)), routes),
            None => (demand, routes),
        }
    }

    fn policy(&self) -> Option<&Arc<Tree>> {
        self.roster.policy()
    }

    fn changes(&self, earlier: &Self, shard: usize) -> Vec<u16> {
        let (mut slots, first) = (self.roster.changes(&earlier.roster, shard), shard * SHARD);
        let moved = self
            .bids
            .range(first..first + SHARD)
            .filter(|&(slot, bid)| earlier.bids.get(slot) != Some(bid));
        slots.extend(moved.map(|(slot, _)| (slot - first) as u16));
        slots.sort_unstable();
        slots.dedup();
        slots
    }
}

impl Start<StandIns> for Carried<'_> {
    fn prices(&self, sources: &StandIns, layout: &Layout) -> Vec<Option<f64>> {
        self.0.prices(&sources.roster, layout)
    }

    fn rates(&self, sources: &StandIns, slot: usize) -> Option<&[f64]> {
        self.0.rates(&sources.roster, slot)
    }
}

impl BidSolver {
    /// Goes on from `former`, if there is one. The bids only introduce a source to a paper's method, and are then solved
    /// by the default.
    pub fn new(former: Option<Self>, sources: StandIns, start: &dyn Start<Roster>) -> Self {
        let algorithm = Some(sources.roster.algorithm.clone())
            .filter(|algorithm| !algorithm.is_from_a_paper())
            .unwrap_or_default();
        let (sources, goal, start) = (Arc::new(sources), goal_for(&algorithm), &Carried(start));
        let solver = match former {
            Some(Self { solver, .. }) => solver.change(sources, &algorithm, goal, start),
            None => Solver::new(sources, &algorithm, goal, Some(start)),
        };
        Self { solver, look: None }
    }

    pub fn roster(&self) -> &Arc<Roster> {
        &self.solver.sources().roster
    }

    pub fn layout(&self) -> &Arc<Layout> {
        self.solver.layout()
    }

    /// Works for a slice, unless the problem is solved already.
    pub fn slice(&mut self) -> &Look {
        let solved = self.look.take().filter(|look| look.phase != Phase::Converging);
        self.look.insert(solved.unwrap_or_else(|| run_slice(&mut self.solver, |_| {})))
    }

    /// The last result, with nothing yet about the private sources.
    pub fn allocation(&self) -> Allocation {
        let (result, furthest) =
            self.look.as_ref().map(|look| (look.result.clone(), look.furthest)).unwrap_or_default();
        Allocation {
            roster: self.roster().clone(),
            layout: self.layout().clone(),
            result,
            furthest,
            ..Allocation::default()
        }
    }

    /// By source, the total rates in the last result.
    pub fn totals(&self) -> Vec<f64> {
        self.look.as_ref().map(|look| self.layout().totals(&look.result.rates)).unwrap_or_default()
    }

    /// A source's part of the last result, and the most that it could have.
    pub fn share(&self, slot: usize) -> Option<(Share<'_>, f64)> {
        let (terms, layout) = (self.roster().source(slot)?, self.layout());
        let routes = || terms.routes.iter().map(|route| &**route);
        let share = self.look.as_ref()?.result.share_of(layout, slot, &terms.demand, routes());
        let room: f64 = terms.weighted_routes().map(|route| route.width(&layout.room)).sum();
        let most = self.solver.sources().get(slot).0.ceiling.min(share.floor + room);
        Some((share, most))
    }

    /// What a source would have of its narrowest link if every source crossed that.
    pub fn least_share(&self, slot: usize) -> f64 {
        let (Some(terms), layout) = (self.roster().source(slot), self.layout()) else { return 0.0 };
        let width =
            terms.weighted_routes().map(|route| route.width(&layout.room)).fold(0.0, f64::max);
        terms.demand.clamp(width / layout.path_count() as f64)
    }
}
