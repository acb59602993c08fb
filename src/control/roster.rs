//! The problem as the allocator is given it, and what is kept of its solution.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use crate::{
    algorithm::{Algorithm, Demand, LinkIndex, Point, Problem, Supply},
    model::{Id, Source, Utility, number},
};

/// A source, with its paths as the slots of their links.
pub(super) struct Routed {
    pub source: Arc<Source>,
    pub routes: Box<[Box<[LinkIndex]>]>,
    /// Set while the source lends what it does not use.
    pub cap: Option<f64>,
}

/// A link, what it has for the sources, and the background traffic that takes the rest.
pub(super) type Offer = (Id, Supply, f64);

/// Links and sources by slot.
#[derive(Clone, Default)]
pub(crate) struct Roster {
    pub(super) algorithm: Algorithm,
    pub(super) links: Vec<Option<Offer>>,
    pub(super) sources: Vec<Option<Arc<Routed>>>,
}

/// Where the method stood, by id, for the next server to start from.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Checkpoint {
    pub prices: HashMap<Id, f64>,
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

impl Checkpoint {
    pub(super) fn start_for(&self, roster: &Roster, problem: &Problem) -> Point {
        let price = |slot| self.prices.get(&roster.link(slot)?.0).copied();
        let prices: Vec<_> = (0..roster.links.len()).map(price).collect();
        problem.warm_start(&prices, |slot| {
            self.rates.get(&roster.source(slot)?.source.id).map(Vec::as_slice)
        })
    }
}

impl Roster {
    /// A private source has its bid for a utility. With `in_rounds`, it answers for itself.
    pub(super) fn problem(&self, bids: &BTreeMap<Id, Bid>, in_rounds: bool) -> Problem {
        let demand = |source: &Source| match source.private {
            true => {
                let (Bid { weight, most }, public) =
                    (bids.get(&source.id).copied().unwrap_or_default(), Demand::of(source));
                let weight = source.max_bid.map_or(weight, |most| weight.min(most));
                let ceiling = if in_rounds { public.ceiling } else { public.clamp(most) };
                Demand { utility: Utility::log(weight), ceiling, private: in_rounds, ..public }
            }
            false => Demand::of(source),
        };
        let links =
            self.links.iter().map(|slot| slot.as_ref().map_or_else(Supply::default, |l| l.1));
        let sources = self.sources.iter().map(|slot| {
            let (demand, routes) = match slot {
                Some(terms) => {
                    let demand = demand(&terms.source);
                    let ceiling = demand.clamp(terms.cap.unwrap_or(f64::INFINITY));
                    (Demand { ceiling, ..demand }, &*terms.routes)
                }
                None => Default::default(),
            };
            (demand, routes.iter().map(|route| route.iter().copied()))
        });
        Problem::new(links.collect(), sources)
    }

    pub(super) fn private_sources(&self) -> impl Iterator<Item = (usize, &Id)> {
        let sources = self
            .sources
            .iter()
            .enumerate()
            .filter_map(|(slot, terms)| Some((slot, &terms.as_ref()?.source)));
        sources.filter(|(_, source)| source.private).map(|(slot, source)| (slot, &source.id))
    }

    pub(super) fn max_bid(&self, slot: usize) -> f64 {
        self.source(slot).and_then(|terms| terms.source.max_bid).unwrap_or(f64::INFINITY)
    }

    pub(super) fn link(&self, slot: usize) -> Option<&Offer> {
        self.links.get(slot)?.as_ref()
    }

    pub(super) fn source(&self, slot: usize) -> Option<&Arc<Routed>> {
        self.sources.get(slot)?.as_ref()
    }
}
