//! The problem as the allocator is given it, and what is kept of its solution.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use super::{
    sharded::ShardedSlots,
    terms::{LinkTerms, SourceTerms},
};
use crate::{
    algorithm::{Algorithm, Demand, Layout, LinkIndex, Problem, Sources, Start, Supply, Tree},
    model::{Id, Utility, number},
};

/// The terms in force of every link and source, by slot. A slot may be vacant.
#[derive(Clone, Default)]
pub(crate) struct Roster {
    pub(super) algorithm: Algorithm,
    pub(super) links: Vec<Option<LinkTerms>>,
    pub(super) tree: Arc<Tree>,
    pub(super) sources: ShardedSlots<Arc<SourceTerms>>,
    pub(super) private_count: usize,
    /// How many sources have a group, or a priority other than 0.
    pub(super) policy_count: usize,
}

/// The prices, rates and bids that the method had reached, by id, for the next server to start from.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Checkpoint {
    pub prices: HashMap<Id, f64>,
    /// By group: the price of its `max_rate`.
    pub cap_prices: HashMap<Id, f64>,
    /// By source, then by path.
    pub rates: HashMap<Id, Vec<f64>>,
    /// By private source.
    pub bids: BTreeMap<Id, Bid>,
}

/// The stand-in for a private source: the utility `weight · ln x`, up to the rate `most`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bid {
    pub weight: f64,
    pub most: f64,
}

impl Default for Bid {
    fn default() -> Self {
        Self { weight: 1.0, most: number::MAX_RATE }
    }
}

impl Bid {
    /// `max_bid` is the highest that the source's token allows.
    pub(super) fn stand_in(self, demand: Demand, max_bid: f64) -> Demand {
        Demand {
            utility: Utility::log(self.weight.min(max_bid)),
            ceiling: demand.clamp(self.most),
            ..demand
        }
    }
}

impl Start<Roster> for Checkpoint {
    fn prices(&self, roster: &Roster, _: &Layout) -> Vec<Option<f64>> {
        let price = |link: &LinkTerms| {
            if link.is_cap { &self.cap_prices } else { &self.prices }.get(&link.id).copied()
        };
        roster.links.iter().map(|link| price(link.as_ref()?)).collect()
    }

    fn rates(&self, roster: &Roster, slot: usize) -> Option<&[f64]> {
        self.rates.get(&roster.source(slot)?.source.id).map(Vec::as_slice)
    }
}

impl Roster {
    /// A private source has its bid for a utility. With `in_rounds`, it answers for itself.
    pub(super) fn problem(&self, bids: &BTreeMap<Id, Bid>, in_rounds: bool) -> Problem {
        let sources = (0..self.sources.len()).map(|slot| {
            let (mut demand, routes) = self.get(slot);
            if let Some(source) =
                self.source(slot).map(|terms| &terms.source).filter(|source| source.private)
            {
                let bid = bids.get(&source.id).copied().unwrap_or_default();
                let bid = if in_rounds { Bid { most: f64::INFINITY, ..bid } } else { bid };
                demand = Demand { private: in_rounds, ..bid.stand_in(demand, self.max_bid(slot)) };
            }
            (demand, routes)
        });
        Problem::new(self.supplies(), sources).with_tree(self.tree.clone())
    }

    pub(super) fn private_sources(&self) -> impl Iterator<Item = (usize, &Id)> {
        let private = self.sources.iter().filter(|(_, terms)| terms.source.private);
        private.take(self.private_count).map(|(slot, terms)| (slot, &terms.source.id))
    }

    pub(super) fn max_bid(&self, slot: usize) -> f64 {
        self.source(slot).and_then(|terms| terms.source.max_bid).unwrap_or(f64::INFINITY)
    }

    pub(super) fn link(&self, slot: usize) -> Option<&LinkTerms> {
        self.links.get(slot)?.as_ref()
    }

    /// The links with their slots. The caps of groups are left out.
    pub(super) fn real_links(&self) -> impl Iterator<Item = (usize, &LinkTerms)> {
        (0..self.links.len())
            .filter_map(|slot| Some((slot, self.link(slot).filter(|it| !it.is_cap)?)))
    }

    pub(super) fn source(&self, slot: usize) -> Option<&Arc<SourceTerms>> {
        self.sources.get(slot)
    }
}

impl Sources for Roster {
    fn supplies(&self) -> Vec<Supply> {
        self.links
            .iter()
            .map(|slot| slot.as_ref().map_or_else(Supply::default, |link| link.supply))
            .collect()
    }

    fn policy(&self) -> Option<&Arc<Tree>> {
        (self.policy_count > 0).then_some(&self.tree)
    }

    fn changes(&self, earlier: &Self, shard: usize) -> Vec<u16> {
        self.sources.changes(&earlier.sources, shard)
    }

    fn slot_count(&self) -> usize {
        self.sources.len()
    }

    fn get(&self, slot: usize) -> (Demand, impl ExactSizeIterator<Item = &[LinkIndex]>) {
        let (demand, routes) = self
            .source(slot)
            .map_or_else(Default::default, |terms| (terms.demand.clone(), &*terms.routes));
        (demand, routes.iter().map(|route| &**route))
    }
}
