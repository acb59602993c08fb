//! The allocator's result, which is also the point from which it starts after the next change.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    algorithm::{Analysis, Assessment, Furthest, Layout, Phase, Progress, Start},
    control::{
        roster::{Bid, Checkpoint, Roster},
        target::Target,
        terms::{LinkTerms, SourceTerms},
    },
    model::Id,
    step::Question,
};

/// If a link's room changes by more than this factor, its old price is not used as a start.
const UPHEAVAL: f64 = 2.0;
/// With more paths than this, a checkpoint leaves out the rates that can be worked out from the prices. Those
/// are the rates of sources with one path and a strictly concave utility, which is usually most.
const MAX_CHECKPOINTED_PATHS: usize = 10_000;
/// A link is full when the targets take this share of what it offers.
const FULL: f64 = 0.99;

/// Target rates that fit, and their prices, for one roster.
#[derive(Default)]
pub(crate) struct Allocation {
    pub(in crate::control) roster: Arc<Roster>,
    pub(in crate::control) layout: Arc<Layout>,
    pub(in crate::control) result: Assessment,
    pub(in crate::control) bids: Arc<BTreeMap<Id, Bid>>,
    /// By slot: what private sources are to be asked before the allocator goes on.
    pub(in crate::control) questions: BTreeMap<usize, Question>,
    /// Whether to wait for answers even from the sources that have been late before.
    pub(in crate::control) patient: bool,
    pub phase: Phase,
    /// If the round limit was reached: the source that is furthest from its optimum, if its error seems too
    /// large.
    pub(in crate::control) furthest: Option<Furthest>,
    /// The method's progress since the last change. Its length grows as the logarithm of the rounds.
    pub trace: Vec<Progress>,
    pub analysis: Arc<Analysis>,
}

/// A link in one allocation.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct LinkSample {
    pub price: f64,
    pub load: f64,
    /// The capacity less any background traffic.
    pub capacity: f64,
}

impl Allocation {
    pub fn source_count(&self) -> usize {
        self.layout.source_count()
    }

    /// The source that is furthest off at the round limit.
    pub(in crate::control) fn furthest_source(&self) -> Option<&Id> {
        Some(&self.roster.source(self.furthest?.source)?.source.id)
    }

    pub fn link_samples(&self) -> impl Iterator<Item = (&Id, LinkSample)> {
        self.roster.real_links().map(|(slot, link)| {
            let (price, load) = (self.result.estimate.prices[slot], self.result.loads[slot]);
            (&link.id, LinkSample { price, load, capacity: link.supply.capacity })
        })
    }

    /// The target of the source in this slot. `None` if this allocation was made before it had these terms.
    pub(in crate::control) fn target(
        &self,
        slot: usize,
        terms: &Arc<SourceTerms>,
    ) -> Option<Target<'_>> {
        let terms = self.roster.source(slot).filter(|known| Arc::ptr_eq(known, terms))?;
        let routes = terms.routes.iter().map(|route| &**route);
        Some(Target::new(self.result.share_of(&self.layout, slot, &terms.demand, routes), terms))
    }

    /// Whether the link in this slot is the one that was there when the allocation was made.
    pub(in crate::control) fn knows_link(&self, slot: usize, id: &Id) -> bool {
        self.roster.link(slot).is_some_and(|known| known.id == *id)
    }

    /// A link that is down is not full.
    pub(in crate::control) fn is_full(&self, slot: usize) -> bool {
        let is_full = |link: &LinkTerms| self.result.loads[slot] >= FULL * link.supply.capacity;
        self.roster.link(slot).is_some_and(|link| link.capacity > 0.0 && is_full(link))
    }

    fn rates_of(&self, slot: usize) -> &[f64] {
        &self.result.estimate.rates[self.layout.paths_of(slot)]
    }

    pub fn checkpoint(&self) -> Checkpoint {
        let is_small = self.layout.path_count() <= MAX_CHECKPOINTED_PATHS;
        let sources = self.roster.sources.iter().filter(|(_, terms)| {
            is_small
                || terms.routes.len() > 1
                || !terms.source.utility.canonical().is_strictly_concave()
        });
        let links = self.roster.links.iter().zip(&self.result.estimate.prices);
        let caps =
            links.filter_map(|(link, &price)| Some((link.as_ref().filter(|it| it.is_cap)?, price)));
        Checkpoint {
            cap_prices: caps.map(|(cap, price)| (cap.id.clone(), price)).collect(),
            bids: (*self.bids).clone(),
            prices: self
                .link_samples()
                .map(|(link, sample)| (link.clone(), sample.price))
                .collect(),
            rates: sources
                .map(|(slot, terms)| (terms.source.id.clone(), self.rates_of(slot).to_vec()))
                .collect(),
        }
    }
}

impl Start<Roster> for Allocation {
    fn prices(&self, roster: &Roster, layout: &Layout) -> Vec<Option<f64>> {
        let price = |slot| {
            self.knows_link(slot, &roster.link(slot)?.id).then_some(())?;
            let growth = layout.room[slot] / self.layout.room[slot];
            (1.0 / UPHEAVAL..=UPHEAVAL).contains(&growth).then(|| self.result.estimate.prices[slot])
        };
        (0..roster.links.len()).map(price).collect()
    }

    fn rates(&self, roster: &Roster, slot: usize) -> Option<&[f64]> {
        let (old, new) = (self.roster.source(slot)?, roster.source(slot)?);
        let same = Arc::ptr_eq(old, new)
            || (old.source.id == new.source.id && old.routes == new.routes && old.cap == new.cap);
        same.then(|| self.rates_of(slot))
    }
}
